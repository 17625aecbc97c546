"""What a bridge knows of an autopilot and can ask of it, whatever carries the messages.

No link reads a clock: each call is given `now`, in seconds on a steady one.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ucenter_ros.autopilot.clock import Clock
from ucenter_ros.autopilot.firmware import Firmware, Mode
from ucenter_ros.autopilot.frames import Estimate
from ucenter_ros.control.types import Level
from ucenter_ros.world.poses import Floats

Log = Callable[[Level, str], None]

SET_MODE, ARM_DISARM = 176, 400  # MAVLink's commands, which PX4 also takes over DDS
COMPONENT = 192  # ours: the second onboard computer, because MAVROS is the first
SILENCE = 0.25  # s after which the mode that was last heard may no longer hold
MAX_AGE = 0.25  # s; an older estimate or command is not passed on
MIN_RATE = 25.0  # Hz
MAX_ROUND_TRIP = 0.1  # s
_CUSTOM_MODE = 1
_RESULTS = {1: "rejected for now", 2: "denied", 3: "unsupported", 4: "failed"}


class Status(NamedTuple):
    mode: str
    armed: bool


class Setpoint(NamedTuple):
    """In FRD. The throttle runs from 0 to 1, and each torque from -1 to 1."""

    throttle: float
    rates: Floats
    torque: Floats


class Refusal(NamedTuple):
    time: float
    command: int
    text: str


class Link(ABC):
    """The autopilot as last heard. Its estimates gather in `estimates`, on the bridge's clock."""

    def __init__(self, log: Log) -> None:
        self.firmware: Firmware | None = None
        self.parameters: dict[str, float] = {}
        self.landed: bool | None = None
        self.positioned = False  # whether the autopilot trusts its own position
        self.estimates: list[Estimate] = []
        self.age = 0.0  # of an estimate on arrival, smoothed
        self.clock = Clock()
        self.refusal: Refusal | None = None
        self.heard = -math.inf
        self.garbled = 0  # bytes
        self._log = log
        self._status: Status | None = None
        self._arrivals: deque[float] = deque(maxlen=1000)

    @abstractmethod
    def tick(self, now: float, engaged: bool) -> None:
        """Call it often, for the link's own upkeep."""

    @abstractmethod
    def offer(self, setpoint: Setpoint) -> None:
        """Show that setpoints are on hand, without sending anything that would be flown."""

    @abstractmethod
    def fly(self, setpoint: Setpoint) -> None:
        """Send a setpoint. Only for an autopilot that is known to be in offboard."""

    @abstractmethod
    def command(self, command: int, *parameters: float) -> None:
        """Send one of MAVLink's commands."""

    @abstractmethod
    def absence(self, now: float) -> str:
        """Why the autopilot may not be heard, and what to try."""

    @abstractmethod
    def parameter_objections(self, now: float) -> list[str]:
        """The parameters that are dangerous, or still unread."""

    def cautions(self) -> list[str]:
        """What had better be changed, but is no reason to refuse."""
        return self.firmware.complaints(self.parameters, binding=False) if self.firmware else []

    def own_throttle(self, now: float) -> float | None:
        """The throttle that the autopilot gives while it flies by itself, if it tells."""
        return None

    def status(self, now: float) -> Status | None:
        """None from the start of a silence until the autopilot has told its mode again."""
        return self._status if now - self.heard <= SILENCE else None

    def in_offboard(self, now: float) -> bool:
        status = self.status(now)
        return status is not None and status.mode == self.name_of(Mode.OFFBOARD)

    def name_of(self, mode: Mode) -> str:
        return self.firmware.modes[mode] if self.firmware else mode.value

    def ask_mode(self, mode: Mode) -> None:
        if self.firmware:
            self.command(SET_MODE, _CUSTOM_MODE, *self.firmware.requests[mode])

    def ask_armed(self, armed: bool) -> None:
        """Never forced: the autopilot's own checks apply."""
        self.command(ARM_DISARM, float(armed))

    def rate(self, now: float) -> float:
        """Usable estimates in the last second."""
        while self._arrivals and self._arrivals[0] < now - 1.0:
            self._arrivals.popleft()
        return float(len(self._arrivals))

    def objections(self, now: float) -> list[str]:
        """Every reason not to fly over this link."""
        if now - self.heard > 2.0:
            return [self.absence(now)]
        return self.parameter_objections(now) + self.stream_objections(now)

    def stream_objections(self, now: float) -> list[str]:
        if not self.positioned:
            return ["the autopilot has no valid position: wait for its estimator"]
        if (rate := self.rate(now)) < MIN_RATE:
            return [f"odometry comes at {rate:g} Hz, under {MIN_RATE:g} Hz: use a faster link"]
        if (round_trip := self.clock.round_trip or 0.0) > MAX_ROUND_TRIP:
            return [f"a round trip takes {round_trip:.2f} s: use a faster link"]
        return [] if self.status(now) else ["the autopilot has not told its mode"]

    def _hear(self, now: float) -> None:
        self._status, self.heard = self.status(now), now

    def _take(self, estimate: Estimate, now: float) -> None:
        taken = self.clock.local(estimate.time * 1e-9, now)
        if estimate.usable and self.positioned and now - taken <= MAX_AGE:
            self.estimates.append(estimate._replace(time=round(taken * 1e9)))
            self._arrivals.append(now)
            self.age += 0.05 * (now - taken - self.age)

    def _acknowledge(self, command: int, result: int, now: float) -> None:
        if command in (SET_MODE, ARM_DISARM) and result in _RESULTS:
            self.refusal = Refusal(now, command, _RESULTS[result])

    def explain(self, since: float) -> str:
        """What the autopilot has said against a request made at that time."""
        if self.refusal and self.refusal.time >= since:
            return f"the autopilot answered '{self.refusal.text}'"
        return "the autopilot gave no reason"
