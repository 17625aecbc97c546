"""Where a scan was taken: the vehicle's pose at its stamp, and the sensor's on the vehicle."""

import bisect
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.errors import InputError
from ucenter_ros.world import poses
from ucenter_ros.world.anchors import Anchors
from ucenter_ros.world.mapping.occupancy import Sweep
from ucenter_ros.world.mapping.ranges import Depth, Scan
from ucenter_ros.world.poses import Pose, Resolver

MEMORY = 3.0  # s of poses
_LONGEST_ARM = 3.0  # m from the vehicle's centre; a frame further off is not its sensor's
_OPTICAL = np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]])  # forward, left, up


class Trail(Copyable):
    """The vehicle's latest poses, in the odometry's frame."""

    def __init__(self) -> None:
        self.times: deque[float] = deque()
        self._poses: deque[Pose] = deque()

    def extend(self, time: float, pose: Pose) -> None:
        self.times.append(time)
        self._poses.append(pose)
        while self.times[0] < time - MEMORY:
            self.times.popleft()
            self._poses.popleft()

    def at(self, time: float) -> Pose:
        """The pose at a time from the first to the last."""
        after = bisect.bisect_left(self.times, time)
        if self.times[after] == time:
            return self._poses[after]
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        (here, p), (there, q) = self._poses[after - 1], self._poses[after]
        sign = math.copysign(1, sum(a * b for a, b in zip(p, q, strict=True)))
        attitude = [a + share * (sign * b - a) for a, b in zip(p, q, strict=True)]
        return [a + share * (b - a) for a, b in zip(here, there, strict=True)], poses.unit(attitude)


class Placed(NamedTuple):
    """A scan that has not been read yet, and the poses that it needs, in the odometry's frame."""

    scan: Scan
    time: float
    vehicle: Pose
    frame: Pose  # of its points
    registered: bool  # whether that frame is the world's, so that the rays start at the vehicle

    @property
    def optical(self) -> bool:
        """Whether z is forward, as in a camera's optical frame."""
        named = "optical" in self.scan.frame and not self.registered
        return named or isinstance(self.scan, Depth)

    def sweep(self) -> Sweep:
        """Read it. Raises InputError if it cannot be read."""
        (ends, unanswered), (origin, axes) = self.scan.rays(), poses.arrays(self.frame)
        position, attitude = poses.arrays(self.vehicle)
        if self.registered:
            with np.errstate(invalid="ignore", over="ignore"):
                ends = (ends[ends.any(axis=1)] @ axes.T + (origin - position)) @ attitude
            origin, axes = position, attitude
        elif self.optical:
            ends, axes = _forward(ends), axes @ _OPTICAL
            unanswered = None if unanswered is None else _forward(unanswered)
        return Sweep(np.ascontiguousarray(ends), unanswered, origin, axes, position)


def place(
    scan: Scan, time: float, vehicle: Pose, frames: tuple[str, str], resolve: Resolver | None,
    anchors: Anchors,
) -> Placed:  # fmt: skip
    """`frames` are the odometry's and its child. Raises InputError if the scan's is not known."""
    odometry, child = frames
    worldly = scan.frame in ("", odometry) or anchors.holds(scan.frame, odometry)
    mount = None if worldly else poses.look_up(resolve, child, scan.frame, scan.stamp)
    if mount is not None:
        frame: Pose | None = poses.compose(vehicle, mount)
    else:
        frame = poses.look_up(resolve, odometry, scan.frame, scan.stamp)
    if frame is None:
        raise InputError(
            f"is in the frame '{scan.frame}', with no transform to '{child or odometry}'"
        )
    registered = worldly or math.dist(frame[0], vehicle[0]) > _LONGEST_ARM
    if registered and isinstance(scan, Depth):
        raise InputError(f"is in the frame '{scan.frame}', which is not a camera's on the vehicle")
    return Placed(scan, time, vehicle, frame, registered)


def _forward(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points[:, 2], -points[:, 0], -points[:, 1]])
