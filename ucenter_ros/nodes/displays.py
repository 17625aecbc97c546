"""The controller's plan, tube and disturbance, for RViz. Each is built only for a subscriber."""

from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import AccelStamped, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ucenter_ros.control.settings import Settings
from ucenter_ros.nodes.outbound import put_header, put_wxyz, put_xyz

if TYPE_CHECKING:
    from ucenter_ros.mpc.plan import Plan

THINNEST = 1e-3  # m; RViz complains of a marker with a scale of zero


class Displays:
    """The messages are made once and refilled: making them takes as long as a control step."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node = node
        self._plan = node.create_publisher(Path, "~/plan", 1)
        self._tube = node.create_publisher(MarkerArray, "~/tube", 1)
        self._disturbance = node.create_publisher(AccelStamped, "~/disturbance", 10)
        self._inertia = np.array(settings.vehicle.inertia)
        self._poses = [PoseStamped() for _ in range(settings.mpc.horizon + 1)]
        self._markers = [
            Marker(ns="tube", id=k, type=Marker.SPHERE) for k in range(len(self._poses))
        ]
        for marker in self._markers:
            marker.color = ColorRGBA(r=0.2, g=0.5, b=0.9, a=0.25)
            marker.lifetime.sec = 1

    def show(self, plan: "Plan", frame: str) -> None:
        stamps = [round((plan.time + k * plan.dt) * 1e9) for k in range(len(plan.x))]
        if self._plan.get_subscription_count():
            for pose, stamp, state in zip(self._poses, stamps, plan.x, strict=True):
                put_header(pose, stamp, frame)
                put_xyz(pose.pose.position, state[:3])
                put_wxyz(pose.pose.orientation, state[6:10] / np.linalg.norm(state[6:10]))
            self._plan.publish(put_header(Path(poses=self._poses), stamps[0], frame))
        if self._tube.get_subscription_count():
            diameters = np.maximum(2 * plan.tube, THINNEST)
            for marker, state, diameter in zip(self._markers, plan.x, diameters, strict=True):
                put_header(marker, stamps[0], frame)
                put_xyz(marker.pose.position, state[:3])
                put_xyz(marker.scale, diameter)
            self._tube.publish(MarkerArray(markers=self._markers))
        if self._disturbance.get_subscription_count():
            message = put_header(AccelStamped(), stamps[0], frame)
            put_xyz(message.accel.linear, plan.disturbance)
            put_xyz(message.accel.angular, plan.torque / self._inertia)
            self._disturbance.publish(message)

    def close(self) -> None:
        for publisher in (self._plan, self._tube, self._disturbance):
            self._node.destroy_publisher(publisher)
