"""The markers and the map that the planner has heard of, in the frame of a request."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from ucenter_ros.control import messages
from ucenter_ros.control.faults import Faults
from ucenter_ros.control.types import Goal
from ucenter_ros.errors import InputError
from ucenter_ros.nodes.frames import Frames
from ucenter_ros.nodes.inlet import Inlet
from ucenter_ros.nodes.managed import ManagedNode
from ucenter_ros.nodes.marker_bytes import read_markers
from ucenter_ros.world import distances, poses
from ucenter_ros.world.mapping import voxels
from ucenter_ros.world.mapping.field import NO_FIELD, Field
from ucenter_ros.world.mapping.ranges import Cloud
from ucenter_ros.world.mapping.settings import MapSettings
from ucenter_ros.world.mapping.terrain import Terrain
from ucenter_ros.world.markers import Marker, Voxels
from ucenter_ros.world.search.space import reach_for
from ucenter_ros.world.settings import ObstacleSettings
from ucenter_ros.world.tracks import Tracks

# A path goes round the obstacles where they stand. Dodging one that moves is the controller's job.
_STANDING = replace(ObstacleSettings(), max_speed=0.0)
_ADAPT_PERIOD = 0.2  # s
_MAP_TIMEOUT = 3.0  # s


class Unplaced(InputError):
    """A transform is missing. It may yet come."""


class World(NamedTuple):
    """A `distances` table, the voxel markers, and the cells of the controller's map."""

    solids: np.ndarray
    marked: tuple[Voxels, ...]
    scanned: tuple[Voxels, ...]

    def terrain(self, middle: np.ndarray, margin: float) -> Terrain:
        """The fields about a place. That takes a while, so it is the worker's job."""

        def field(lists: tuple[Voxels, ...]) -> Field:
            placed = lists and voxels.marked(lists, middle, reach_for(margin)).placed(lists)
            return placed or NO_FIELD

        return Terrain(field(self.marked), field(self.scanned))


class Scene:
    """Listens on `obstacles`, and with `map.enabled` on `ucenter_mpc/map`, until it is closed."""

    def __init__(self, node: ManagedNode, mapping: MapSettings) -> None:
        self._node, self._marker_frame, self._side = node, "", mapping.resolution
        self._map: tuple[float, Cloud] | None = None  # and when it came
        self._map_reader = None
        if mapping.enabled:
            self._map_reader = node.create_subscription(
                PointCloud2, "ucenter_mpc/map", self._on_map, 1
            )
        self._frames = Frames(node)
        self._tracks = Tracks(self._frames.resolve, self._frames.is_fixed)
        self._inlet = Inlet(
            node, MarkerArray, "obstacles", self._on_obstacles, depth=1000, read=read_markers
        )
        self._timer = node.create_timer(_ADAPT_PERIOD, self._inlet.adapt, clock=node.steady_clock)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._inlet.close()
        if self._map_reader:
            self._node.destroy_subscription(self._map_reader)
        self._frames.close()

    def ends(self, start: Goal, goal: Goal) -> tuple[Goal, Goal]:
        """Both in one frame: the start's, or else the goal's, or else the latest marker's."""
        frame = start.frame or goal.frame or self._marker_frame
        self._frames.advance()
        origin = poses.look_up(self._frames.resolve, frame, goal.frame, 0)
        if origin is None:
            raise Unplaced(f"the goal is in '{goal.frame}', with no transform to '{frame}'")
        position = np.add(origin[0], poses.rotate(origin[1], goal.position.tolist()))
        yaw = None if goal.yaw is None else goal.yaw + poses.heading(origin[1])
        return start._replace(frame=frame), Goal(position, yaw, frame)

    def world(self, frame: str) -> World:
        """Every obstacle. No path is safe while one has no place in it."""
        self._frames.advance()
        faults, now = Faults(), self._now()
        faults.time = time.monotonic()
        obstacles = self._tracks.obstacles(frame, now, faults.time, _STANDING)
        self._tracks.note_faults(faults)
        for fault in faults.current():
            if fault.code == "obstacle_frame":
                raise Unplaced(fault.message.removeprefix("not avoided: "))
            if fault.code == "obstacle_unusable":
                raise InputError(fault.message.removeprefix("not avoided: "))
            self._node.get_logger().warning(fault.message, throttle_duration_sec=5.0)
        solids = distances.tabulate(obstacles, np.zeros(3), now)
        return World(solids, self._tracks.voxels, self._scanned(frame))

    def _scanned(self, frame: str) -> tuple[Voxels, ...]:
        if self._map_reader is None:
            return ()
        if self._map is None or time.monotonic() - self._map[0] > _MAP_TIMEOUT:
            raise Unplaced("map.enabled is set, but no map comes on ucenter_mpc/map")
        cloud = self._map[1]
        pose = poses.look_up(self._frames.resolve, frame, cloud.frame, 0)
        if pose is None:
            raise Unplaced(f"the map is in '{cloud.frame}', with no transform to '{frame}'")
        centres = cloud.rays().ends
        centres = centres[(np.abs(centres) <= poses.MAX_COORDINATE).all(axis=1)]
        return (Voxels(("", 0), centres, (self._side,) * 3, pose),) if len(centres) else ()

    def _on_map(self, message: PointCloud2) -> None:
        self._map = time.monotonic(), messages.cloud(message)
        self._marker_frame = self._marker_frame or self._map[1].frame

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds * 1e-9

    def _on_obstacles(self, markers: list[Marker]) -> None:
        self._tracks.edit(markers, time.monotonic(), self._now())
        self._marker_frame = next((m.frame for m in markers if m.frame), self._marker_frame)
