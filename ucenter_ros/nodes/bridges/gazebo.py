"""`ucenter_gazebo`: the quadrotor of config/gazebo behind the controller's topics.

It steps a paused Gazebo once for each command, so the flight is the same on a slow computer or
without a GPU. Gazebo calls back on threads of its own, which do nothing but publish.
"""

import importlib
import sys
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from ucenter_ros.control import messages
from ucenter_ros.errors import InputError
from ucenter_ros.nodes import outbound, process
from ucenter_ros.world.mapping.ranges import Cloud

FRAME, BODY = "map", "base_link"  # the lidar is at the body's origin
PATIENCE = 2.0  # s to wait for a command, before stepping with the motors off
# As in the model and the world: steps between two odometry messages, and each rotor's share of
# thrust, roll, pitch and yaw.
_STEPS = 10
_ARM, _DRAG, _THRUST, _FASTEST = 0.15, 0.02, 8e-6, 1000.0
_SIGNS = np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1], [-1, -1, 1, 1]])
_MIXER = np.linalg.inv(_SIGNS * np.array([[1], [_ARM], [_ARM], [_DRAG]]))


def rotor_speeds(wrench: np.ndarray) -> np.ndarray:
    """In rad/s, for a thrust and a torque."""
    return np.sqrt((_MIXER @ wrench / _THRUST).clip(0, _FASTEST**2))


def _gazebo(package: str, inner: str, name: str) -> Any:
    """A class of Gazebo's bindings, whose packages had version numbers until Jetty."""
    for version in {"transport": ("", 14, 13), "msgs": ("", 11, 10)}[package]:
        try:
            return getattr(importlib.import_module(f"gz.{package}{version}{inner}"), name)
        except ImportError:
            continue
    raise InputError(f"this Python cannot import gz.{package}: install Gazebo's Python bindings")


class GazeboNode(Node):
    """Publishes /clock, `odom` and `points`, and flies `cmd_wrench`."""

    def __init__(self) -> None:
        super().__init__("ucenter_gazebo")
        self._speeds = _gazebo("msgs", ".actuators_pb2", "Actuators")
        self._control = _gazebo("msgs", ".world_control_pb2", "WorldControl")
        self._reply = _gazebo("msgs", ".boolean_pb2", "Boolean")
        self._link = _gazebo("transport", "", "Node")()
        self._motors = self._link.advertise("/quadrotor/motors", self._speeds)
        self._stamp, self._answered, self._stepped = 0, 0, 0.0

        self._time = self.create_publisher(Clock, "/clock", 1)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._points = self.create_publisher(PointCloud2, "points", 5)
        self.create_subscription(WrenchStamped, "cmd_wrench", self._on_wrench, 10)
        self.create_timer(0.1, self._on_timer)
        odometry = _gazebo("msgs", ".odometry_pb2", "Odometry")
        cloud = _gazebo("msgs", ".pointcloud_packed_pb2", "PointCloudPacked")
        self._link.subscribe(odometry, "/quadrotor/odometry", self._on_odometry)
        self._link.subscribe(cloud, "/quadrotor/lidar/points", self._on_cloud)

    def destroy_node(self) -> Any:
        for topic in self._link.subscribed_topics():
            self._link.unsubscribe(topic)
        return super().destroy_node()

    def _on_wrench(self, message: WrenchStamped) -> None:
        wrench, stamp = messages.wrench(message), messages.nanoseconds(message.header.stamp)
        if np.isfinite(wrench).all() and stamp >= self._stamp > self._answered:
            self._answered = self._stamp
            self._step(wrench)

    def _on_timer(self) -> None:
        if time.monotonic() - self._stepped > PATIENCE:
            text = "no command, or Gazebo's world 'forest' does not run: motors off"
            self.get_logger().warning(text, throttle_duration_sec=10.0)
            self._step(np.zeros(4))

    def _step(self, wrench: np.ndarray) -> None:
        self._stepped = time.monotonic()
        self._motors.publish(self._speeds(velocity=rotor_speeds(wrench).tolist()))
        order = self._control(pause=True, multi_step=_STEPS)
        # The reply is often stuck behind a callback that waits for the interpreter: do not wait.
        self._link.request("/world/forest/control", order, self._control, self._reply, 100)

    def _on_odometry(self, message: Any) -> None:
        pose, twist, q = message.pose, message.twist, message.pose.orientation
        self._stamp, self._stepped = _stamp(message), time.monotonic()
        tick = Clock()
        tick.clock.sec, tick.clock.nanosec = divmod(self._stamp, 10**9)
        self._time.publish(tick)
        odometry = outbound.put_header(Odometry(child_frame_id=BODY), self._stamp, FRAME)
        outbound.put_wxyz(odometry.pose.pose.orientation, np.array([q.w, q.x, q.y, q.z]))
        for into, vector in (
            (odometry.pose.pose.position, pose.position),
            (odometry.twist.twist.linear, twist.linear),
            (odometry.twist.twist.angular, twist.angular),
        ):
            into.x, into.y, into.z = vector.x, vector.y, vector.z
        self._odometry.publish(odometry)

    def _on_cloud(self, message: Any) -> None:
        # Gazebo counts the datatypes from 0, and ROS from 1.
        fields = tuple((field.name, field.offset, field.datatype + 1) for field in message.field)
        cloud = Cloud(
            _stamp(message), BODY, message.height, message.width, fields, message.is_bigendian,
            message.point_step, message.row_step, message.data,
        )  # fmt: skip
        self._points.publish(outbound.cloud(cloud))


def _stamp(message: Any) -> int:
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nsec)


def main() -> int:
    return process.run(GazeboNode)


if __name__ == "__main__":
    sys.exit(main())
