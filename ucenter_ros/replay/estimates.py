"""An autopilot's estimate in a recording, converted as the bridges convert it.

Most logs have the position, the attitude and the rates apart, each at a rate of its own. They are
joined at the attitude's times, with the others interpolated.
"""

import bisect
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ucenter_ros.autopilot import frames
from ucenter_ros.autopilot.frames import Estimate
from ucenter_ros.replay.formats import Message, Recording, Topic, tlog
from ucenter_ros.replay.formats.ulog import Ulog
from ucenter_ros.world import poses
from ucenter_ros.world.poses import Floats

PX4_ODOMETRY = "px4_msgs/msg/VehicleOdometry"
MAX_SPAN = 1_500_000_000  # ns between two samples, beyond which nothing is interpolated
_WHOLE = {
    PX4_ODOMETRY: frames.from_vehicle_odometry,
    "vehicle_odometry": frames.from_vehicle_odometry,
    "ODOMETRY": frames.from_odometry,
}
_ODOMETRY_FIELDS = (
    "timestamp_sample position[3] q[4] velocity_frame velocity[3] angular_velocity[3] "
    "position_variance[3] orientation_variance[3] velocity_variance[3] reset_counter"
)
_MAX_WAITING = 4000  # samples

Reader = Callable[[Message], Iterator[tuple[int, Estimate]]]


class Part(NamedTuple):
    """A sample of a part of the estimate, in NED and FRD."""

    name: str  # motion (position and velocity), attitude or rates
    time: int  # ns on the autopilot's clock
    values: Floats


class Stream(NamedTuple):
    """One topic with whole estimates, or those of the position, the attitude and the rates."""

    topics: tuple[Topic, ...]
    spare: bool = False  # another is faster, or this one goes to the autopilot

    @property
    def pace(self) -> Topic:
        """The topic that has a message for each estimate."""
        return self.topics[min(1, len(self.topics) - 1)]

    def reader(self) -> Reader:
        if len(self.topics) > 1:
            return _Joiner()
        convert = _WHOLE[self.pace.kind]
        return lambda message: iter([(message.time, convert(message.content))])


def streams(recording: Recording) -> list[Stream]:
    """For each autopilot, its fastest and then its spare ones."""
    named = {topic.name: topic for topic, count in recording.counts.items() if count}
    found = [Stream((t,), "/in/" in t.name) for t in named.values() if t.kind == PX4_ODOMETRY]
    groups = [_in_ulog(recording, named)] if isinstance(recording, Ulog) else []
    senders = {t.name.partition("/")[0] for t in named.values() if t.encoding == tlog.ENCODING}
    groups += [_of_system(recording, named, s) for s in sorted(senders) if s.isdigit()]
    for group in groups:
        group.sort(key=lambda one: -recording.counts[one.pace] * (1 + (len(one.topics) == 1)))
        found += [one._replace(spare=rank > 0) for rank, one in enumerate(group)]
    return found


def parts(message: Message) -> Iterator[Part]:
    """Those that a message of a stream of several topics holds."""
    kind, row = message.topic.kind, message.content
    time = sampled(row)
    if kind in ("vehicle_local_position", "LOCAL_POSITION_NED"):
        yield Part("motion", time, (row.x, row.y, row.z, row.vx, row.vy, row.vz))
    elif kind == "vehicle_angular_velocity":
        yield Part("rates", time, row.xyz)
    elif kind == "vehicle_attitude":
        yield Part("attitude", time, row.q)
    elif kind == "ATTITUDE_QUATERNION":
        yield Part("attitude", time, (row.q1, row.q2, row.q3, row.q4))
    elif kind == "ATTITUDE":
        yield Part("attitude", time, _quaternion(row.roll, row.pitch, row.yaw))
    if all(hasattr(row, f"{axis}speed") for axis in ("roll", "pitch", "yaw")):
        yield Part("rates", time, (row.rollspeed, row.pitchspeed, row.yawspeed))


def sampled(row: Any) -> int:
    """The time of a row's measurement, in ns on the autopilot's clock."""
    if hasattr(row, "time_boot_ms"):
        return int(row.time_boot_ms) * 1_000_000
    return int(getattr(row, "timestamp_sample", 0) or row.timestamp) * 1000


def _in_ulog(log: Ulog, named: dict[str, Topic]) -> list[Stream]:
    def having(name: str, fields: str) -> Topic | None:
        return named[name] if name in named and log.has(named[name], fields) else None

    whole = having("vehicle_odometry", _ODOMETRY_FIELDS)
    motion = having("vehicle_local_position", "x y z vx vy vz")
    attitude = having("vehicle_attitude", "q[4]")
    rates = having("vehicle_attitude", "rollspeed pitchspeed yawspeed")  # in older logs
    rates = rates or having("vehicle_angular_velocity", "xyz[3]")
    found = [Stream((whole,))] if whole else []
    if motion and attitude and rates:
        found.append(Stream(tuple(dict.fromkeys([motion, attitude, rates]))))
    return found


def _of_system(log: Recording, named: dict[str, Topic], system: str) -> list[Stream]:
    whole, motion, *attitudes = (
        named.get(f"{system}/{kind}")
        for kind in ("ODOMETRY", "LOCAL_POSITION_NED", "ATTITUDE_QUATERNION", "ATTITUDE")
    )
    attitude = max(filter(None, attitudes), key=log.counts.__getitem__, default=None)
    found = [Stream((whole,))] if whole else []
    return found + ([Stream((motion, attitude))] if motion and attitude else [])


def _quaternion(roll: float, pitch: float, yaw: float) -> Floats:
    if not math.isfinite(roll + pitch + yaw):
        return (math.nan,) * 4
    (a, b), (c, d), (e, f) = ((math.cos(x / 2), math.sin(x / 2)) for x in (yaw, pitch, roll))
    return poses.multiply(poses.multiply((a, 0, 0, b), (c, 0, d, 0)), (e, f, 0, 0))


class _Joiner:
    """An attitude waits until the other parts have samples on both sides of it."""

    def __init__(self) -> None:
        self._attitudes: deque[tuple[int, Part]] = deque(maxlen=_MAX_WAITING)
        self._others = {name: deque[Part](maxlen=_MAX_WAITING) for name in ("motion", "rates")}

    def __call__(self, message: Message) -> Iterator[tuple[int, Estimate]]:
        for part in parts(message):
            if part.name == "attitude":
                self._attitudes.append((message.time, part))
            else:
                self._insert(self._others[part.name], part)
        while self._attitudes and all(self._others.values()):
            logged, attitude = self._attitudes[0]
            reached = all(samples[-1].time >= attitude.time for samples in self._others.values())
            if not reached and abs(self._attitudes[-1][1].time - attitude.time) <= MAX_SPAN:
                return
            self._attitudes.popleft()
            motion, rates = (_at(samples, attitude.time) for samples in self._others.values())
            if motion and rates:
                pieces = motion[:3], motion[3:], attitude.values, rates
                yield logged, frames.from_ned(attitude.time, *pieces)

    @staticmethod
    def _insert(samples: deque[Part], part: Part) -> None:
        if samples and part.time < samples[-1].time - MAX_SPAN:  # a reboot
            samples.clear()
        if not samples or part.time > samples[-1].time:
            samples.append(part)


def _at(samples: deque[Part], time: int) -> Floats | None:
    place = bisect.bisect_left(samples, time, key=lambda part: part.time)
    if place < len(samples) and samples[place].time == time:
        return samples[place].values
    if not 0 < place < len(samples) or samples[place].time - samples[place - 1].time > MAX_SPAN:
        return None
    before, after = samples[place - 1], samples[place]
    share = (time - before.time) / (after.time - before.time)
    return [a + share * (b - a) for a, b in zip(before.values, after.values, strict=True)]
