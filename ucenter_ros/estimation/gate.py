"""Deciding which odometry messages to believe."""

import math
from typing import NamedTuple

from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.odometry import Odometry, Reading
from ucenter_ros.estimation.settings import OdometrySettings
from ucenter_ros.models.layout import ATTITUDE, POSITION, RATES, VELOCITY, Z
from ucenter_ros.notes import Notebook
from ucenter_ros.world import poses
from ucenter_ros.world.poses import Floats
from ucenter_ros.world.stamps import OTHER_CLOCK

CONFIRMATIONS = 3  # messages in a row that must agree before a jump is believed
MAX_SPEED, MAX_RATE = 150.0, 100.0  # m/s and rad/s
MAX_TURN = 0.5  # rad; a larger step in attitude, beyond what the fastest turn explains, is a jump
MAX_LEAP = 1.0  # s by which stamps may outrun the node's clock from one message to the next
_LATE = 0.03  # s by which the usual age of a message may exceed vehicle.command_delay
_UNKNOWN = 100.0  # m^2; sources mark what they do not measure by a huge or a negative variance
_TOUCHDOWN = 2.0  # m/s, at most
_LIVELY = 10  # messages; a source that has not repeated a pose in so many never does
_ACCELERATION, _TURN_RATE = 20.0, 20.0  # m/s^2 and rad/s that no flight is expected to exceed


class Expected(NamedTuple):
    """What the gate must know of the flight to judge a message."""

    odom: OdometrySettings
    timeout: float  # s after which a message is stale
    speed: float  # m/s, the limit
    delay: float  # s from a stamp until its command acts


class Gate(Copyable):
    """Passes the messages that continue the flight so far.

    One that does not is a glitch, unless those after it continue it: then the source has jumped.
    """

    def __init__(self) -> None:
        self.last: Reading | None = None
        self.previous: Reading | None = None  # the one that `last` continues
        self.jumps: set[str] = set()  # codes of the jumps believed; the caller clears it
        self.announced: int | None = None  # the stamp from which the source says it has jumped
        self._suspects: list[Reading] = []
        self._changes = 0  # poses in a row that differed from the one before
        self._age = 0.0  # on arrival, over the last fifty messages or so

    def admit(
        self, odometry: Odometry, now: float, expected: Expected, faults: Notebook
    ) -> Reading | None:
        """The message as a reading, or None with a fault noted."""
        reading = _read(odometry, now, expected, faults)
        if reading is None:
            return None
        self._note_age(now - reading.stamp * 1e-9, expected, faults)
        previous = self.last
        if self._frozen(reading):
            if previous and reading.heard - previous.heard > expected.timeout / 2:
                faults.note("odom_frozen", "the odometry repeats one pose under fresh stamps")
            return None
        if self.announced is not None and 0 <= (reading.stamp - self.announced) * 1e-9 < MAX_LEAP:
            faults.note("odom_jump", "the estimator was reset: going on from there")
            self.jumps.add("odom_jump")
            self.announced = previous = None
        if previous and (objection := _objection(previous, reading, expected)):
            code, text = objection
            if code == "odom_order":
                faults.note(code, text)
                return None
            if self._suspects and (again := _objection(self._suspects[-1], reading, expected)):
                if again[0] == "odom_order":
                    return None
                self._suspects.clear()
            self._suspects.append(reading)
            if len(self._suspects) < CONFIRMATIONS:
                faults.note(code, text)
                return None
            faults.note(code, f"{text}: going on from there")
            self.jumps.add(code)
            previous = self._suspects[-2]
        self._suspects.clear()
        self._changes = self._changes + 1 if previous and not _same_pose(previous, reading) else 0
        self.previous, self.last = previous, reading
        return reading

    def _frozen(self, reading: Reading) -> bool:
        """Whether the pose repeats bit for bit, though nothing stops that suddenly."""
        before, last = self.previous, self.last
        if not (before and last and _same_pose(last, reading) and reading.stamp > last.stamp):
            return False
        dt = (last.stamp - before.stamp) * 1e-9
        change = math.dist(before.position, last.position)
        change += math.hypot(*poses.turn(before.attitude, last.attitude))
        # Exact odometry comes to rest smoothly, and rounded odometry repeats itself often.
        moving = change > 0.5 * dt or (change > 1e-5 and self._changes >= _LIVELY)
        return moving and not _touched_down(before, last, reading)

    def _note_age(self, age: float, expected: Expected, faults: Notebook) -> None:
        if not 0 <= age < OTHER_CLOCK:
            return
        self._age += 0.02 * (age - self._age)
        delay = expected.delay
        if age > max(expected.timeout, delay + _LATE):
            late = age
        elif self._age > delay + _LATE:
            late = self._age
        else:
            return
        text = f"the odometry is {late:.2f} s old when it arrives"
        faults.note("odom_late", f"{text}, but vehicle.command_delay is {delay:g}")


def _read(odometry: Odometry, now: float, expected: Expected, faults: Notebook) -> Reading | None:
    state, derived = odometry.state.tolist(), expected.odom.derive_twist
    position, linear, q, angular = state[POSITION], state[VELOCITY], state[ATTITUDE], state[RATES]
    if not poses.within(position):
        flaw = f"position is {_shown(position)}"
    elif not 0.8 <= math.hypot(*q) <= 1.2:
        flaw = f"quaternion has length {math.hypot(*q):.3g}"
    elif derived not in ("linear", "both") and not poses.within(linear, MAX_SPEED):
        flaw = f"linear twist is {_shown(linear)}; see odom.derive_twist"
    elif derived not in ("angular", "both") and not poses.within(angular, MAX_RATE):
        flaw = f"angular twist is {_shown(angular)}, which is not rad/s; see odom.derive_twist"
    elif odometry.frame.endswith("_ned"):
        flaw = f"frame is '{odometry.frame}', but z must point up"
    else:
        stamp = odometry.stamp
        if not stamp and now > 0:
            faults.note("odom_unstamped", "the odometry has no stamp: using its time of arrival")
            stamp = round(now * 1e9)
        frames = odometry.frame, odometry.child_frame
        sigma = [math.sqrt(v) if 0 < v < _UNKNOWN else 0.0 for v in odometry.variance]
        return Reading(stamp, faults.time, position, poses.unit(q), linear, angular, *frames, sigma)
    faults.note("odom_invalid", f"the odometry's {flaw}")
    return None


def _same_pose(a: Reading, b: Reading) -> bool:
    return a.position == b.position and a.attitude == b.attitude and a.frame == b.frame


def _touched_down(before: Reading, last: Reading, new: Reading) -> bool:
    """Whether a simulated ground has stopped a descent dead. A frozen source keeps its twist."""
    fell = before.position[Z] - last.position[Z]
    slid = math.dist(before.position[:Z], last.position[:Z])
    if not slid < fell < _TOUCHDOWN * (last.stamp - before.stamp) * 1e-9:
        return False
    if not any(before.linear):  # poses alone, of which only exact ones fall so straight
        return slid < 0.05 * fell
    return math.hypot(*new.linear) < math.hypot(*before.linear) / 4 or (
        not any(new.angular) and math.dist(new.linear, before.linear) > 0.1
    )


def _objection(last: Reading, new: Reading, expected: Expected) -> tuple[str, str] | None:
    """The code and text of the reason why `new` does not continue `last`."""
    dt = (new.stamp - last.stamp) * 1e-9
    if dt < -expected.timeout or dt > new.heard - last.heard + MAX_LEAP:
        return "clock_jump", f"the odometry's stamp jumped by {dt:+.2f} s"
    if dt <= 0:
        how = f"{-dt:.3f} s older than" if dt else "the same as"
        return "odom_order", f"the odometry's stamp is {how} the last"
    if new.frame != last.frame:
        return "odom_jump", f"the odometry's frame changed from '{last.frame}' to '{new.frame}'"
    # Speeds, not velocities, so that a twist in the wrong frame or of zeros makes no jump.
    speed = math.hypot(*last.linear)
    speed = max(expected.speed, speed if speed <= MAX_SPEED else 0.0)
    moved = math.dist(new.position, last.position)
    if moved > expected.odom.max_jump + (speed + _ACCELERATION * dt / 2) * dt:
        return "odom_jump", f"the position jumped by {moved:.2f} m"
    turned = math.hypot(*poses.turn(last.attitude, new.attitude))
    if turned > MAX_TURN + _TURN_RATE * dt:
        return "odom_jump", f"the attitude jumped by {turned:.2f} rad"
    return None


def _shown(vector: Floats) -> str:
    return f"({', '.join(f'{value:.4g}' for value in vector)})"
