"""A bag's /tf and /tf_static, answering as tf2 does in the node."""

import bisect
from collections import deque
from typing import Any

import numpy as np

from ucenter_ros.control import messages
from ucenter_ros.control.types import Transform
from ucenter_ros.world import poses
from ucenter_ros.world.poses import Pose

_MEMORY = 10 * 10**9  # ns, as tf2's buffer
_MAX_SAMPLES = 20_000


class TransformTree:
    """Each frame's parent, and its recent poses there."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._poses: dict[str, deque[tuple[int, Pose]]] = {}

    def add(self, message: Any, static: bool) -> None:
        """Take a tf2_msgs/TFMessage."""
        for item in message.transforms:
            child, found = messages.frame_name(item.child_frame_id), messages.transform(item)
            parent = messages.frame_name(item.header.frame_id)
            stamp = messages.nanoseconds(item.header.stamp)
            if not abs(np.linalg.norm(found.quaternion) - 1) < 0.1:
                continue
            samples = self._poses.setdefault(child, deque(maxlen=_MAX_SAMPLES))
            if static or self._parents.get(child) != parent or stamp < samples[-1][0] - 10**9:
                samples.clear()
            if not samples or stamp > samples[-1][0]:
                samples.append(
                    (stamp, (found.translation.tolist(), poses.unit(found.quaternion.tolist())))
                )
            while samples[0][0] < stamp - _MEMORY:
                samples.popleft()
            self._parents[child] = parent

    def resolve(self, target: str, source: str, stamp: int) -> Transform | None:
        """The transform at the stamp, else the latest, else None."""
        from_source = self._ancestors(source, stamp)
        for frame, (shift, q) in self._ancestors(target, stamp).items():
            if frame in from_source:
                back = poses.conjugate(q)
                inverse = [-part for part in poses.rotate(back, shift)], back
                return Transform(*map(np.array, poses.compose(inverse, from_source[frame])))
        return None

    def _ancestors(self, frame: str, stamp: int) -> dict[str, Pose]:
        """The frame's pose in itself and in each frame above it."""
        samples = {frame: poses.IDENTITY}
        while frame in self._parents and self._parents[frame] not in samples:
            samples[self._parents[frame]] = poses.compose(self._at(frame, stamp), samples[frame])
            frame = self._parents[frame]
        return samples

    def _at(self, frame: str, stamp: int) -> Pose:
        samples = self._poses[frame]
        after = bisect.bisect_right(samples, stamp, key=lambda sample: sample[0])
        if not 0 < after < len(samples):
            return samples[-1][1]
        (begin, (p0, q0)), (end, (p1, q1)) = samples[after - 1], samples[after]
        share = (stamp - begin) / (end - begin)
        sign = 1 if np.dot(q0, q1) >= 0 else -1
        q = [a + share * (sign * b - a) for a, b in zip(q0, q1, strict=True)]
        return [a + share * (b - a) for a, b in zip(p0, p1, strict=True)], poses.unit(q)
