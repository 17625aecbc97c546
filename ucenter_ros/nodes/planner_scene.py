"""The obstacles that the planner has heard of, in the frame of a request."""

import time
from dataclasses import replace

import numpy as np
from visualization_msgs.msg import MarkerArray

from ucenter_ros.control import messages
from ucenter_ros.control.faults import Faults
from ucenter_ros.control.types import Goal
from ucenter_ros.errors import InputError
from ucenter_ros.nodes.frames import Frames
from ucenter_ros.nodes.inlet import Inlet
from ucenter_ros.nodes.managed import ManagedNode
from ucenter_ros.world import distances, poses
from ucenter_ros.world.settings import ObstacleSettings
from ucenter_ros.world.tracks import Tracks

# A path goes round the obstacles where they stand. Dodging one that moves is the controller's job.
_STANDING = replace(ObstacleSettings(), max_speed=0.0)
_ADAPT_PERIOD = 0.2  # s


class Unplaced(InputError):
    """A transform is missing. It may yet come."""


class Scene:
    """Listens on `obstacles` until it is closed."""

    def __init__(self, node: ManagedNode) -> None:
        self._node, self._marker_frame = node, ""
        self._frames = Frames(node)
        self._tracks = Tracks(self._frames.resolve)
        self._inlet = Inlet(node, MarkerArray, "obstacles", self._on_obstacles, depth=1000)
        self._timer = node.create_timer(_ADAPT_PERIOD, self._inlet.adapt, clock=node.steady_clock)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._inlet.close()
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

    def solids(self, frame: str) -> np.ndarray:
        """A `distances` table of every obstacle. No path is safe while one has no place in it."""
        self._frames.advance()
        faults, now = Faults(), self._now()
        faults.time = time.monotonic()
        obstacles = self._tracks.obstacles(frame, now, faults.time, _STANDING)
        self._tracks.note_faults(faults)
        for fault in faults.current():
            if fault.code == "obstacle_frame":
                raise Unplaced(fault.message.removeprefix("not avoided: "))
            self._node.get_logger().warning(fault.message, throttle_duration_sec=5.0)
        return distances.tabulate(obstacles, np.zeros(3), now)

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds * 1e-9

    def _on_obstacles(self, message: MarkerArray) -> None:
        markers = messages.markers(message)
        self._tracks.edit(markers, time.monotonic(), self._now())
        self._marker_frame = next((m.frame for m in markers if m.frame), self._marker_frame)
