"""Frames that are fixed to the world, and where they are in the odometry's frame.

What is given in such a frame stays where it is in that frame, when the odometry drifts or jumps.
What is given in any other, such as a camera's, stays where that frame was at the time.
"""

import math
from collections.abc import Callable

from ucenter_ros.copying import Copyable
from ucenter_ros.world import poses
from ucenter_ros.world.poses import Pose, Resolver

# (frame, the odometry's frame) -> whether the tree of transforms shows the first to be fixed.
Fixture = Callable[[str, str], bool]

WORLD_FRAMES = ("earth", "map", "odom", "world")  # REP 105's, and the simulators'
_PERIOD = 0.05  # s between look-ups
_METRES, _RADIANS = 2e-3, 2e-4  # a frame that has moved less has not moved


class Anchors(Copyable):
    """The last known pose of each fixed frame that is in use."""

    def __init__(self, resolve: Resolver | None, fixed: Fixture | None = None) -> None:
        self._resolve, self._fixed = resolve, fixed
        self._poses: dict[tuple[str, str], tuple[int, Pose]] = {}

    def holds(self, frame: str, odometry: str) -> bool:
        """Whether the frame is fixed to the world, and is not the odometry's own."""
        if frame in ("", odometry):
            return False
        named = frame.rpartition("/")[2] in WORLD_FRAMES
        return named or bool(self._fixed and self._fixed(frame, odometry))

    def pose(self, frame: str, odometry: str, time: float) -> Pose | None:
        """Where a frame is, or last was. The very same object until it has moved."""
        tick = math.floor(time / _PERIOD)
        looked, last = self._poses.get((frame, odometry), (None, None))
        if looked == tick:
            return last
        found = poses.look_up(self._resolve, odometry, frame, 0)
        if found is None or (last is not None and _alike(last, found)):
            found = last
        if found is not None:
            self._poses[frame, odometry] = tick, found
        return found


def _alike(a: Pose, b: Pose) -> bool:
    return math.dist(a[0], b[0]) < _METRES and math.hypot(*poses.turn(a[1], b[1])) < _RADIANS
