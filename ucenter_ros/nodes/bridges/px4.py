"""`ucenter_px4`: the bridge to PX4 over uXRCE-DDS."""

import importlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ucenter_ros.autopilot import dds
from ucenter_ros.autopilot.settings import Px4Settings
from ucenter_ros.errors import InputError
from ucenter_ros.nodes import process
from ucenter_ros.nodes.bridges.node import BridgeNode

BEST_EFFORT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


class Px4Topics:
    """PX4's topics, by their names in `dds.HEARD` and `dds.SENT`."""

    def __init__(self, node: Node, prefix: str) -> None:
        self._node, self._prefix = node, prefix.rstrip("/")
        try:
            self._types = importlib.import_module("px4_msgs.msg")
        except ImportError as error:
            raise InputError(
                f"px4_msgs cannot be imported ({error}): build the branch of the firmware's "
                "release in your workspace, or connect over MAVLink"
            ) from error
        self._publishers = {
            name: node.create_publisher(*self._topic("in", name, kind), BEST_EFFORT)
            for name, kind in dds.SENT.items()
        }

    def listen(self, receive: Callable[[str, Any], None]) -> None:
        for name, kind in dds.HEARD.items():
            self._node.create_subscription(
                *self._topic("out", name, kind), partial(receive, name), BEST_EFFORT
            )

    def publish(self, name: str, fields: dict[str, Any]) -> None:
        publisher = self._publishers[name]
        publisher.publish(publisher.msg_type(**fields))

    def _topic(self, way: str, name: str, kind: str) -> tuple[Any, str]:
        """From PX4 1.16 on, a topic's name ends in its message's version, unless that is 0."""
        message = getattr(self._types, kind)
        version = getattr(message, "MESSAGE_VERSION", 0)
        return message, f"{self._prefix}/{way}/{name}{f'_v{version}' if version else ''}"


@contextmanager
def listener(link: dds.DdsLink, prefix: str) -> Iterator[Callable[[float], None]]:
    """Feed a link from a node of its own. Yields the function that waits for one message."""
    context = rclpy.Context()
    context.init(args=[])
    node = Node("ucenter_doctor", context=context)
    try:
        Px4Topics(node, prefix).listen(
            lambda topic, message: link.receive(topic, message, time.monotonic())
        )
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        yield executor.spin_once
    finally:
        node.destroy_node()
        context.try_shutdown()


class Px4Node(BridgeNode):
    def __init__(self) -> None:
        super().__init__("ucenter_px4")
        settings = self.read_settings(Px4Settings())
        topics = Px4Topics(self, settings.topic_prefix)
        wire = dds.side_wire(settings, self.log)
        self._link = dds.DdsLink(topics.publish, settings, self.log, wire[1] if wire else None)
        self.begin(self._link, settings, wire)
        topics.listen(self._receive)

    def _receive(self, topic: str, message: Any) -> None:
        with self.lock:
            self._link.receive(topic, message, time.monotonic())
            self.advance()


def main() -> int:
    return process.run(Px4Node)


if __name__ == "__main__":
    sys.exit(main())
