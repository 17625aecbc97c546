"""The simulator's range sensor, on `points`, or on `depth` with `camera_info` and its mount."""

import importlib
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from ucenter_ros.nodes import outbound
from ucenter_ros.sim.missions import Mission
from ucenter_ros.sim.scanner import MOUNT, Scanner
from ucenter_ros.sim.sensors import DepthCamera
from ucenter_ros.world.mapping.ranges import Cloud, Depth


class SimSensor:
    """For a mission that has a sensor.

    In `real_time` it scans on a thread of its own, or each scan would hold up the odometry.
    """

    def __init__(self, node: Node, mission: Mission, seed: int, real_time: bool) -> None:
        assert mission.sensor is not None
        self._scanner = Scanner(mission, mission.sensor, seed)
        self._thread = ThreadPoolExecutor(1, "sensor") if real_time else None
        self._scanning: Future[None] | None = None
        if isinstance(mission.sensor, DepthCamera):
            self._depth = node.create_publisher(Image, "depth", 5)
            self._camera = node.create_publisher(CameraInfo, "camera_info", 5)
            _publish_mount(node)
        else:
            self._points = node.create_publisher(PointCloud2, "points", 5)

    def publish(self, stamp: int, time: float, state: np.ndarray) -> None:
        """A scan, if one is due."""
        if self._thread is None:
            self._scan(stamp, time, state)
        elif self._scanning is None or self._scanning.done():
            last, self._scanning = self._scanning, None
            if last:
                last.result()  # raises what it raised
            if self._scanner.is_due(stamp):
                self._scanning = self._thread.submit(self._scan, stamp, time, state.copy())

    def close(self) -> None:
        if self._thread:
            self._thread.shutdown()

    def _scan(self, stamp: int, time: float, state: np.ndarray) -> None:
        for scan in self._scanner.scans(stamp, time, state):
            if isinstance(scan, Cloud):
                self._points.publish(outbound.cloud(scan))
            elif isinstance(scan, Depth):
                self._depth.publish(outbound.depth(scan))
            else:
                self._camera.publish(outbound.camera(scan, stamp, MOUNT.child))


def _publish_mount(node: Node) -> None:
    kind = importlib.import_module("tf2_msgs.msg").TFMessage
    link = outbound.put_header(TransformStamped(child_frame_id=MOUNT.child), 0, MOUNT.parent)
    outbound.put_wxyz(link.transform.rotation, np.array(MOUNT.pose[1]))
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_publisher(kind, "/tf_static", latched).publish(kind(transforms=[link]))
