"""Driving our nodes, each in its own process, from a real rclpy node over DDS."""

from contextlib import contextmanager

from ucenter_ros.nodes.demo.harness import harness


@contextmanager
def probe(folder):
    """A harness with a test's patience. For a fixture of wider scope than `ros`."""
    with harness(folder) as node:
        node.timeout = 180.0
        yield node
