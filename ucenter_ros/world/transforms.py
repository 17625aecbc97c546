"""The transforms of /tf and /tf_static: one buffer for the nodes and for replay.

It keeps and refuses what tf2's buffer does, and where every link of a chain has samples around a
stamp it gives tf2's answer. Time 0 is, as there, the latest time common to the chain. But tf2 lets
one slow link set that time, however old, which puts the vehicle where it was a second ago. Here a
slow link that stands still is held, one that moves is carried on for a moment, and past that there
is no transform.
"""

import bisect
import math
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ucenter_ros.world import poses
from ucenter_ros.world.poses import Floats, Pose, Transform
from ucenter_ros.world.stamps import OTHER_CLOCK

SECOND = 10**9
MEMORY = 10 * SECOND  # of samples for each link, as in tf2
MAX_AGE = 5 * SECOND  # of a link's latest sample, however still it stood
MAX_CARRY = SECOND // 5  # for which a moving link is taken to keep its velocity
STILL_METRES, STILL_RADIANS = 0.2, 0.05  # by which a link that is held may have moved meanwhile
MAX_FRAMES, MAX_SAMPLES = 10_000, 20_000  # the second is for each link
_SHORTEST_SPAN = SECOND // 20  # over which a velocity is taken, so that noise does not set it
_STAMP = attrgetter("stamp")


class Link(NamedTuple):
    """One geometry_msgs/TransformStamped: the pose of `child` in `parent`."""

    stamp: int
    parent: str
    child: str
    pose: Pose


class _Motion(NamedTuple):
    """A shift in the parent's frame, and a rotation vector in the child's."""

    shift: Floats
    turn: Floats

    @classmethod
    def between(cls, begin: Link, end: Link, duration: int) -> "_Motion":
        """What the velocity from one sample to another amounts to in a duration."""
        share = duration / (end.stamp - begin.stamp)
        (here, attitude), (there, next_attitude) = begin.pose, end.pose
        shift = [share * (b - a) for a, b in zip(here, there, strict=True)]
        return cls(shift, [share * part for part in poses.turn(attitude, next_attitude)])

    def size(self) -> float:
        """Up to 1 for a link that counts as standing still."""
        metres, radians = math.hypot(*self.shift), math.hypot(*self.turn)
        return max(metres / STILL_METRES, radians / STILL_RADIANS)

    def after(self, link: Link) -> Link:
        (position, attitude), angle = link.pose, math.hypot(*self.turn)
        scale = math.sin(angle / 2) / angle if angle else 0.0
        turn = [math.cos(angle / 2), *(scale * part for part in self.turn)]
        moved = [a + b for a, b in zip(position, self.shift, strict=True)]
        return link._replace(pose=(moved, poses.multiply(attitude, turn)))


_STILL = _Motion((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


class TransformBuffer:
    """`resolve` is a Resolver. It reads no clock: `advance` tells it the present."""

    def __init__(self) -> None:
        self._static: dict[str, Link] = {}  # by child
        self._moving: dict[str, list[Link]] = {}  # by child, in the order of their stamps
        self._clocks: tuple[int, ...] = ()  # the present, on each clock that stamps may be on

    def __copy__(self) -> "TransformBuffer":
        """An independent buffer that goes on from the same state."""
        twin = TransformBuffer()
        twin._static, twin._clocks = dict(self._static), self._clocks
        twin._moving = {child: list(samples) for child, samples in self._moving.items()}
        return twin

    def advance(self, now: int, stamp: int = 0) -> None:
        """Note the node's time and the odometry's stamp. The stamp, if any, is the present.

        If a clock turns back, as when a bag loops, what now lies in its future is forgotten.
        """
        before, apart = self._clocks, abs(now - stamp) > OTHER_CLOCK * SECOND
        self._clocks = (stamp, now) if stamp and apart else (stamp or now,)
        if before and self._clocks[0] < before[0] - SECOND:
            for child, samples in list(self._moving.items()):
                end = self._present(samples[-1].stamp) + SECOND
                del samples[bisect.bisect_right(samples, end, key=_STAMP) :]
                if not samples:
                    del self._moving[child]

    def add(self, links: Iterable[Link], static: bool = False) -> None:
        """Take one message. A link that is no rigid motion between two frames is left out."""
        for link in filter(is_sound, links):
            if not self._has_room_for(link.child):
                continue
            position, attitude = link.pose
            link = link._replace(pose=(position, poses.unit(attitude)))
            if static or not link.stamp:  # without a stamp, it cannot be told to be old
                self._moving.pop(link.child, None)
                self._static[link.child] = link
            else:
                self._static.pop(link.child, None)
                self._insert(self._moving.setdefault(link.child, []), link)

    def resolve(self, target: str, source: str, stamp: int) -> Transform | None:
        """The transform from `source` to `target` at a stamp, or None if it is not known.

        A stamp of zero asks for the latest, and so does one that is not on the links' clock.
        """
        links = self._between(target, source)
        if links is None:
            return None
        moving = [self._moving[child] for child in links if child in self._moving]
        if not stamp or not all(self._remembers(samples, stamp) for samples in moving):
            if not all(map(self._is_current, moving)):
                return None
            stamp = self._common_time(moving)
        above_source = self._ancestors(source, stamp)
        for frame, pose in self._ancestors(target, stamp).items():
            if frame in above_source:
                return Transform(
                    *map(np.array, poses.compose(poses.inverse(pose), above_source[frame]))
                )
        return None

    def is_fixed(self, frame: str, odometry: str) -> bool:
        """Whether static links alone tie a frame to the odometry's, or to one above that."""
        above, passed = self._lineage(odometry), set[str]()
        while frame not in above | passed and frame in self._static:
            passed.add(frame)
            frame = self._static[frame].parent
        return frame in above

    def explain(self, target: str, source: str, stamp: int) -> str:
        """Why `resolve` has no answer."""
        links = self._between(target, source)
        if links is None:
            return f"nothing on /tf or /tf_static connects '{source}' to '{target}'"
        for samples in (self._moving[child] for child in links if child in self._moving):
            last, name = samples[-1], f"{samples[-1].parent} -> {samples[-1].child}"
            if not self._is_current(samples):
                age = (self._present(last.stamp) - last.stamp) / SECOND
                return f"the transform {name} is {abs(age):.2f} s {'old' if age > 0 else 'ahead'}"
            if stamp and self._remembers(samples, stamp) and not _at(samples, stamp):
                return f"the transform {name} is not known at {stamp / SECOND:.3f} s"
        return f"the transforms from '{source}' to '{target}' have no time in common"

    def _present(self, near: int) -> int:
        """On the clock that a stamp is on. Before any `advance`, that stamp itself."""
        return min(self._clocks, key=lambda clock: abs(clock - near), default=near)

    def _remembers(self, samples: list[Link], stamp: int) -> bool:
        return abs(stamp - self._present(samples[-1].stamp)) <= MEMORY

    def _is_current(self, samples: list[Link]) -> bool:
        return _at(samples, self._present(samples[-1].stamp)) is not None

    def _common_time(self, moving: list[list[Link]]) -> int:
        """The latest time that the links have reached, but for slow ones that can be held."""
        if not moving:
            return 0
        time = present = self._present(max(samples[-1].stamp for samples in moving))
        for samples in moving:
            lag = present - samples[-1].stamp
            if lag > 0 and (lag <= _SHORTEST_SPAN or _motion(samples, lag)[0].size() > 1):
                time = min(time, samples[-1].stamp)
        return time

    def _has_room_for(self, child: str) -> bool:
        known = child in self._static or child in self._moving
        if not known and len(self._static) + len(self._moving) >= MAX_FRAMES:
            # Trackers give each object a frame, and never take it back.
            heard = {name: samples[-1].stamp for name, samples in self._moving.items()}
            for name in sorted(heard, key=heard.__getitem__)[: MAX_FRAMES // 10]:
                del self._moving[name]
            return bool(heard)
        return True

    def _insert(self, samples: list[Link], link: Link) -> None:
        if samples:
            last = samples[-1].stamp
            if link.stamp >= last - MEMORY:
                expired = bisect.bisect_left(samples, last - MEMORY, key=_STAMP)
                del samples[: max(expired, len(samples) - MAX_SAMPLES)]
            elif abs(link.stamp - self._present(link.stamp)) < abs(last - self._present(last)):
                del samples[bisect.bisect_right(samples, link.stamp + MEMORY, key=_STAMP) :]
            else:
                return
        place = bisect.bisect_left(samples, link.stamp, key=_STAMP)
        repeated = place < len(samples) and samples[place].stamp == link.stamp
        samples[place : place + repeated] = [link]

    def _between(self, target: str, source: str) -> set[str] | None:
        """The children of the links that join two frames now."""
        above_target, above_source = self._lineage(target), self._lineage(source)
        return above_target ^ above_source if above_target & above_source else None

    def _lineage(self, frame: str) -> set[str]:
        frames = set()
        while frame not in frames:
            frames.add(frame)
            if frame in self._moving:
                frame = self._moving[frame][-1].parent
            elif frame in self._static:
                frame = self._static[frame].parent
        return frames

    def _ancestors(self, frame: str, stamp: int) -> dict[str, Pose]:
        """The frame's pose in itself and in each frame above it, as far as the links are known."""
        found = {frame: poses.IDENTITY}
        while (link := self._link(frame, stamp)) and link.parent not in found:
            found[link.parent] = poses.compose(link.pose, found[frame])
            frame = link.parent
        return found

    def _link(self, child: str, stamp: int) -> Link | None:
        samples = self._moving.get(child)
        if samples is None:
            return self._static.get(child)
        if len(self._clocks) > 1:  # each link may be on either
            stamp += self._present(samples[-1].stamp) - self._present(stamp)
        return _at(samples, stamp)


def is_sound(link: Link) -> bool:
    """Whether it is finite and tf2 would take it, which normalises any quaternion but zero."""
    position, attitude = link.pose
    named = bool(link.parent and link.child) and link.parent != link.child
    return named and poses.within(position) and 0 < math.hypot(*attitude) < math.inf


def _at(samples: list[Link], stamp: int) -> Link | None:
    """A link between its samples, or as far beyond them as can be told."""
    if samples[0].stamp <= stamp <= samples[-1].stamp:
        place = bisect.bisect_right(samples, stamp, key=_STAMP)
        before = samples[place - 1]
        if before.stamp == stamp or before.parent != samples[place].parent:
            return before
        return _Motion.between(before, samples[place], stamp - before.stamp).after(before)
    edge = samples[-1] if stamp > samples[-1].stamp else samples[0]
    gap = stamp - edge.stamp
    if not -MEMORY <= gap <= MAX_AGE:
        return None
    motion, steady = _motion(samples, gap)
    if abs(gap) <= MAX_CARRY and steady:
        return motion.after(edge)
    return edge if motion.size() <= 1 or abs(gap) <= _SHORTEST_SPAN else None


def _motion(samples: list[Link], gap: int) -> tuple[_Motion, bool]:
    """How a link would move in a gap after its samples, or if negative before them.

    It is the lesser motion of two spans, since a correction of the map is a jump within just one.
    The flag says whether there were two.
    """
    near = edge = samples[-1] if gap > 0 else samples[0]
    span, motions = max(abs(gap), _SHORTEST_SPAN), []
    for _ in range(2):
        if gap > 0:
            far = samples[max(bisect.bisect_right(samples, near.stamp - span, key=_STAMP) - 1, 0)]
        else:
            place = bisect.bisect_left(samples, near.stamp + span, key=_STAMP)
            far = samples[min(place, len(samples) - 1)]
        if far is near or far.parent != edge.parent:
            break
        motions.append(_Motion.between(far, near, gap))
        near = far
    return min(motions, key=_Motion.size, default=_STILL), len(motions) == 2
