"""The controller's range sensors and workers, and what it shows of the map and the route."""

import time
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Float64MultiArray

from ucenter_ros.control import messages
from ucenter_ros.control.scan_bytes import read_cloud, read_depth
from ucenter_ros.nodes import outbound
from ucenter_ros.nodes.inlet import Inlet
from ucenter_ros.world.errands import Entry, Workers
from ucenter_ros.world.mapping.ranges import cloud_of

if TYPE_CHECKING:
    from ucenter_ros.control.supervisor import Supervisor

SCANS = 2  # in a queue, for a pair of sensors that share a topic
MAP_PERIOD = 0.5  # s
ROUTE_POSES = 40  # at most; making each takes 30 microseconds


class Mapping:
    """Give `workers` to the supervisor, and then `connect` it."""

    def __init__(self, node: Node) -> None:
        self._node, self._shown = node, 0.0
        self._journal = node.create_publisher(Float64MultiArray, "~/errands", 100)
        self._map = node.create_publisher(PointCloud2, "~/map", 1)
        self._route = node.create_publisher(Path, "~/route", 1)
        self.inlets: list[Inlet] = []
        self.workers = Workers(self._note)

    def connect(self, supervisor: "Supervisor") -> None:
        self._supervisor, node, add = supervisor, self._node, supervisor.add_scan
        if supervisor.settings.map.enabled:
            # A best-effort reader would lose a whole scan for each fragment that is lost.
            self.inlets = [
                Inlet(node, CameraInfo, "camera_info", lambda m: add(messages.camera(m)), 1),
                Inlet(node, PointCloud2, "points", add, SCANS, read_cloud, stream=True),
                Inlet(node, Image, "depth", add, SCANS, read_depth, stream=True),
            ]

    def show(self, stamp: int) -> None:
        """Publish the route, and now and then the map, each only for a subscriber."""
        frame, route = self._supervisor.frame, self._supervisor.route
        if self._route.get_subscription_count():
            self._route.publish(_path(np.zeros((0, 3)) if route is None else route, stamp, frame))
        due = self.inlets and time.monotonic() - self._shown >= MAP_PERIOD
        if due and self._map.get_subscription_count():
            self._shown = time.monotonic()
            centres = self._supervisor.atlas.scans.centres()
            self._map.publish(outbound.cloud(cloud_of(centres, stamp, frame)))

    def close(self) -> None:
        for inlet in self.inlets:
            inlet.close()
        self.workers.close()
        for publisher in (self._journal, self._map, self._route):
            self._node.destroy_publisher(publisher)

    def _note(self, entry: Entry) -> None:
        self._journal.publish(Float64MultiArray(data=entry.numbers()))


def _path(points: np.ndarray, stamp: int, frame: str) -> Path:
    path = outbound.put_header(Path(), stamp, frame)
    for row in np.linspace(0, len(points) - 1, min(len(points), ROUTE_POSES)).round():
        pose = outbound.put_header(PoseStamped(), stamp, frame)
        outbound.put_xyz(pose.pose.position, points[int(row)])
        path.poses.append(pose)
    return path
