"""Who flies: taking control on request, and giving it back.

    OUT -> ENTERING -> (ARMING ->) IN -> LEAVING -> OUT

Only a request leads out of OUT. The autopilot's mode alone never does: ArduCopter may be in GUIDED
for a ground station, and PX4 returns to offboard by itself once setpoints are back.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from ucenter_ros.autopilot.firmware import Mode
from ucenter_ros.autopilot.link import SET_MODE, Link, Log, Status
from ucenter_ros.control.types import Level

PRIMING = 0.2  # s of setpoints before offboard is asked for
PARTING = 0.005  # s for the autopilot to take up the last setpoint, before its mode changes
ASK_AGAIN, URGE_AGAIN = 0.4, 0.04  # s between repeats of a request, and of a hand-back
ENTER_TIME, ARM_TIME, DISARM_TIME, LEAVE_TIME = 2.0, 3.0, 15.0, 3.0  # s until it is given up


class Stage(Enum):
    OUT = "out"
    ENTERING = "entering"
    ARMING = "arming"
    IN = "in"
    LEAVING = "leaving"


@dataclass
class Request:
    """A service call. It is `done` once the autopilot has shown the outcome."""

    done: bool = False
    success: bool = False
    message: str = ""

    def answer(self, success: bool, message: str) -> "Request":
        if not self.done:
            self.done, self.success, self.message = True, success, message
        return self


class Engagement:
    """Asks the link for modes and for arming. `update` moves it on.

    `part` sends the last setpoint of a flight, just before the hand-back is asked for.
    """

    def __init__(self, link: Link, log: Log, part: Callable[[], None]) -> None:
        self.stage = Stage.OUT
        self._link, self._log, self._part = link, log, part
        self._request = Request(done=True)
        self._since = self._ask_at = -math.inf
        self._arm = False
        self._mode_before = ""
        self._refuge = Mode.HOLD
        self._disarm_since: float | None = None

    @property
    def busy(self) -> bool:
        return not self._request.done or self.stage is Stage.LEAVING

    def enter(self, status: Status, arm: bool, now: float) -> Request:
        """Go into offboard, and then arm if asked to."""
        self._request, self._arm, self._mode_before = Request(), arm, status.mode
        self._go(Stage.ENTERING, now, first_ask=PRIMING)
        return self._request

    def release(self, why: str, grounded: bool, now: float) -> Request:
        """Hand back on request, which also calls off an entry."""
        self._request.answer(False, why)
        self._request, self._disarm_since = Request(), None
        self._hand_back(why, grounded, now, Level.OK)
        return self._request

    def disarm(self, now: float) -> Request:
        """Ask once the autopilot agrees that it has landed.

        PX4 idles on until then, because its LAND would first spin up to nearly a hover.
        """
        self._request, self._disarm_since = Request(), now
        firmware = self._link.firmware
        if self.stage is Stage.IN and not (firmware and firmware.lands_in_offboard):
            self._hand_back("asked to disarm", True, now, Level.OK)
        return self._request

    def update(self, now: float, trouble: str, grounded: bool) -> None:
        """`trouble` is why setpoints cannot be sent, if they cannot."""
        status = self._link.status(now)
        if self._disarm_since is not None:
            self._disarm(status, self._disarm_since, grounded, now)
        if self.stage is Stage.OUT:
            return
        if self.stage is Stage.LEAVING:
            self._leave(status, now)
        elif status is None:
            self._fail("the autopilot is not heard", grounded, now)
        elif self._taken_over(status, now):
            self._drop(f"the autopilot went to {status.mode}", now)
        elif self.stage is Stage.IN and not status.armed:
            self._drop("the autopilot disarmed", now)
        elif trouble:
            self._fail(trouble, grounded, now)
        elif self.stage is Stage.ENTERING:
            self._enter(grounded, now)
        elif self.stage is Stage.ARMING:
            self._await_arming(status, now)

    def _taken_over(self, status: Status, now: float) -> bool:
        waiting = self.stage is Stage.ENTERING and status.mode == self._mode_before
        return not waiting and not self._link.in_offboard(now)

    def _enter(self, grounded: bool, now: float) -> None:
        offboard = self._link.name_of(Mode.OFFBOARD)
        if self._link.in_offboard(now) and self._arm:
            self._go(Stage.ARMING, now, first_ask=PRIMING)
        elif self._link.in_offboard(now):
            self._engage(f"engaged in {offboard}", now)
        elif now - self._since > ENTER_TIME:
            self._fail(f"not in {offboard}: {self._link.explain(self._since)}", grounded, now)
        elif self._due(now, ASK_AGAIN):
            self._link.ask_mode(Mode.OFFBOARD)

    def _await_arming(self, status: Status, now: float) -> None:
        if status.armed:
            self._engage(f"armed, and idling in {status.mode}", now)
        elif now - self._since > ARM_TIME:
            self._fail(f"not armed: {self._link.explain(self._since)}", True, now)
        elif self._due(now, 2 * ASK_AGAIN):
            self._link.ask_armed(True)

    def _engage(self, text: str, now: float) -> None:
        self._go(Stage.IN, now)
        self._request.answer(True, text)
        self._log(Level.OK, text)

    def _drop(self, why: str, now: float) -> None:
        """Someone else has decided: ask for nothing."""
        self._go(Stage.OUT, now)
        self._request.answer(False, why)
        self._log(Level.OK, f"disengaged: {why}")

    def _fail(self, why: str, grounded: bool, now: float) -> None:
        self._request.answer(False, why)
        self._hand_back(why, grounded, now, Level.ERROR)

    def _hand_back(self, why: str, grounded: bool, now: float, level: Level) -> None:
        # An autopilot that has not noticed the ground would spin up to hold its height.
        self._refuge = Mode.LAND if grounded else Mode.HOLD
        if self.stage is Stage.IN and self._link.in_offboard(now) and not grounded:
            self._part()
        self._go(Stage.LEAVING, now, first_ask=PARTING)
        self._leave(self._link.status(now), now)
        if self.stage is Stage.LEAVING:
            self._log(level, f"handing back to {self._link.name_of(self._refuge)}: {why}")

    def _leave(self, status: Status | None, now: float) -> None:
        """Ask only an autopilot known to be in offboard: in any other mode, a pilot flies."""
        offboard = self._link.in_offboard(now)
        refusal = self._link.refusal
        if status and not (offboard and status.armed):
            self._go(Stage.OUT, now)
            if self._disarm_since is None:
                self._request.answer(True, f"the autopilot is in {status.mode}")
        elif now - self._since > LEAVE_TIME:
            text = "the autopilot has not confirmed the hand-back: it is left to its own failsafe"
            self._go(Stage.OUT, now)
            self._request.answer(False, text)
            self._log(Level.ERROR, text)
        elif offboard and self._due(now, URGE_AGAIN):
            if refusal and refusal.command == SET_MODE and refusal.time > self._since:
                self._refuge = Mode.LAND  # holding needs a position, and landing does not
            self._link.ask_mode(self._refuge)

    def _disarm(self, status: Status | None, since: float, grounded: bool, now: float) -> None:
        if status and not status.armed:
            self._request.answer(True, "disarmed")
        elif self.stage is Stage.IN and not grounded:
            self._request.answer(False, "not disarmed: the vehicle is taking off")
        elif now - since > DISARM_TIME:
            why = self._link.explain(since) if self._link.landed else "the autopilot has not landed"
            self._request.answer(False, f"not disarmed: {why}")
        if self._request.done:
            self._disarm_since = None
        elif self.stage is not Stage.LEAVING and self._link.landed and self._due(now, ASK_AGAIN):
            self._link.ask_armed(False)

    def _go(self, stage: Stage, now: float, first_ask: float = 0.0) -> None:
        self.stage, self._since, self._ask_at = stage, now, now + first_ask

    def _due(self, now: float, period: float) -> bool:
        if now < self._ask_at:
            return False
        self._ask_at = now + period
        return True
