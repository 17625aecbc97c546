"""The bridge as both nodes run it: the controller's commands in, setpoints out.

It reads no clock: each call is given `now`, in seconds on a steady one.
"""

import math
from typing import NamedTuple

from ucenter_ros.autopilot.engagement import Engagement, Request, Stage
from ucenter_ros.autopilot.frames import Estimate, swap_body
from ucenter_ros.autopilot.link import MAX_AGE, Link, Log, Setpoint
from ucenter_ros.autopilot.settings import BridgeSettings
from ucenter_ros.autopilot.throttle import LEAST_HOVER, MOST_HOVER, Throttle
from ucenter_ros.control.types import Level
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.world.poses import Floats

# Keeps ArduCopter's motors spooled up, and is low enough for PX4 to see that it has landed.
IDLE_THROTTLE = 0.03
IDLE_SHARE = 0.5  # of the weight; a controller that asks for less means to stay on the ground
MAX_RATE = 50.0  # rad/s
_STILL = (0.0, 0.0, 0.0)


class Command(NamedTuple):
    """The controller's, in FLU. `time` is that of the odometry which it answers."""

    time: float
    thrust: float
    torque: Floats
    rates: Floats


class Bridge:
    """Passes on each fresh, finite command, and hands back when there is none."""

    def __init__(self, link: Link, settings: BridgeSettings, log: Log) -> None:
        self.link = link
        self.vehicle: VehicleSettings | None = None  # the controller's
        self.phase = ""  # the controller's
        self.throttle = Throttle(settings.throttle_time_constant)
        self._settings = settings
        self._engagement = Engagement(link, log, self._part)
        self._commanded = -math.inf  # when the last good command came
        self._estimated = -math.inf  # and the last estimate
        self._delay = 0.0  # from an estimate to its command, smoothed
        self._thrust = 0.0
        self._flaw = ""  # of the last command
        self._sent: float | None = None  # the last throttle, as it acts
        self._upright = 1.0

    @property
    def engaged(self) -> bool:
        """Whether the controller's commands are being flown."""
        return self._engagement.stage is Stage.IN

    def landed(self, now: float) -> bool | None:
        """What the autopilot's own detector says, if it is heard."""
        status = self.link.status(now)
        return status and (self.link.landed if status.armed else True)

    def estimates(self, now: float) -> list[Estimate]:
        """Those that have come since the last call. The throttle is learned from them."""
        fresh, self.link.estimates = self.link.estimates, []
        for estimate in fresh:
            self._upright, self._estimated = estimate.upright, now
            self.throttle.learn(estimate, self._acting_throttle(now))
        return fresh

    def command(self, command: Command, now: float) -> None:
        """Take the controller's command, and pass it on if it is to be flown."""
        self.tick(now)  # after a stall of our own, the gap must be seen before it is closed
        self._flaw = _flaw(command, now)
        if self._flaw:
            return
        self._commanded, self._thrust = now, command.thrust
        self._delay += 0.05 * (now - command.time - self._delay)
        stage = self._engagement.stage
        if stage in (Stage.OUT, Stage.LEAVING) or not (setpoint := self._setpoint(command)):
            return
        if stage is Stage.ENTERING:
            self.link.offer(setpoint)
        else:
            self.link.fly(setpoint)
            self._sent = setpoint.throttle / self._boost_undone()

    def tick(self, now: float) -> None:
        """Call it every 10 ms or so: it is the watchdog."""
        self._engagement.update(now, self._trouble(now), self._grounded())
        self.link.tick(now, self.engaged)
        if self._engagement.stage is Stage.OUT:
            self._sent = None
            self.throttle.seed(self._first_hover())

    def objections(self, now: float) -> list[str]:
        """Every reason why it would refuse to arm or engage."""
        if found := self.link.objections(now):
            return found
        if self.throttle.hover is None:
            return ["the hover throttle is unknown or out of range: set hover_throttle"]
        if trouble := self._trouble(now):
            return [trouble]
        return [] if self.vehicle else [f"{self._settings.controller} has not told vehicle.mass"]

    def report(self, now: float) -> tuple[Level, str, dict[str, str]]:
        """The level, the message and the figures for /diagnostics."""
        link, status = self.link, self.link.status(now)
        values = {
            "mode": status.mode if status else "unknown",
            "armed": str(status.armed).lower() if status else "unknown",
            "stage": self._engagement.stage.value,
            "odom_rate": f"{link.rate(now):g}",
            "command_delay": f"{self._delay + (link.clock.round_trip or 0.0) / 2:.4f}",
            "hover_throttle": f"{self.throttle.hover or math.nan:.4f}",
        }
        if self.engaged:
            return Level.OK, "engaged", values
        if objections := self.objections(now):
            return Level.ERROR, f"not ready: {'; '.join(objections)}", values
        if cautions := link.cautions():
            return Level.WARN, f"ready, but {'; '.join(cautions)}", values
        return Level.OK, "ready", values

    def arm(self, now: float) -> Request:
        """On the ground: enter offboard, and arm."""
        return self._enter(True, now)

    def engage(self, now: float) -> Request:
        """Take over an armed vehicle."""
        return self._enter(False, now)

    def release(self, now: float, why: str = "asked to release") -> Request:
        """Hand back to the autopilot."""
        if self._engagement.stage is Stage.OUT:
            return Request().answer(True, "not engaged: nothing was asked of the autopilot")
        return self._engagement.release(why, self._grounded(), now)

    def disarm(self, now: float) -> Request:
        """On the ground only."""
        status = self.link.status(now)
        if status is None:
            return Request().answer(False, self.link.absence(now))
        if self._engagement.busy:
            return Request().answer(False, "another request is under way")
        if not status.armed:
            return Request().answer(True, "already disarmed")
        if not self._grounded():
            return Request().answer(False, "the vehicle is in the air: land it first")
        return self._engagement.disarm(now)

    def _enter(self, arm: bool, now: float) -> Request:
        self.tick(now)
        if self.engaged:
            return Request().answer(True, "already armed and engaged")
        if self._engagement.busy:
            return Request().answer(False, "another request is under way")
        status, objections = self.link.status(now), self.objections(now)
        if status is None or objections:
            return Request().answer(False, "; ".join(objections))
        if refusal := self._mismatch(arm, status.armed):
            return Request().answer(False, refusal)
        return self._engagement.enter(status, arm, now)

    def _mismatch(self, arm: bool, armed: bool) -> str:
        """How the request, the autopilot and the controller disagree on where the vehicle is."""
        if arm and armed:
            return "already armed by someone else: call ~/engage to take over"
        if not arm and not armed:
            return "not armed: call ~/arm"
        if armed and self.link.landed is None:
            return "the autopilot has not told whether it has landed"
        on_ground = not armed or self.link.landed
        asks = f"the controller asks for {self._thrust:.3g} N"
        if on_ground and not self._idling():
            return f"{asks} on the ground, and would take off at once: set flight.start to ground"
        if not on_ground and self._idling():
            return f"{asks} in the air, and would drop the vehicle: engage in a hover"
        return ""

    def _trouble(self, now: float) -> str:
        """Why there is nothing to send, if there is not."""
        timeout = self._settings.command_timeout
        if now - self._commanded <= timeout:
            return ""
        if not self.link.positioned:
            return "the autopilot has lost its position"
        if now - self._estimated > timeout / 2:
            return "no odometry comes from the autopilot"
        return self._flaw or f"no commands come from {self._settings.controller}"

    def _idling(self) -> bool:
        return self.vehicle is not None and self._thrust < IDLE_SHARE * self.vehicle.mass * GRAVITY

    def _grounded(self) -> bool:
        """The controller notices a touchdown first. Low thrust alone may be a dive."""
        if self.engaged:
            return self.phase == "grounded" and self._idling()
        return bool(self.link.landed)

    def _setpoint(self, command: Command) -> Setpoint | None:
        if self.vehicle is None or self.throttle.hover is None:
            return None
        if self._grounded() or self._engagement.stage is Stage.ARMING:
            return Setpoint(IDLE_THROTTLE, _STILL, _STILL)
        throttle = self.throttle.hover * command.thrust / (self.vehicle.mass * GRAVITY)
        throttle = min(max(throttle, IDLE_THROTTLE), 1.0) * self._boost_undone()
        shares = [t / most for t, most in zip(command.torque, self.vehicle.max_torque, strict=True)]
        return Setpoint(throttle, swap_body(command.rates), swap_body(shares))

    def _part(self) -> None:
        """Stop turning, at hover throttle. ArduCopter's hold starts from the last throttle that it
        was given, and after a low one it sinks by metres.
        """
        if self.throttle.hover:
            self.link.fly(Setpoint(self.throttle.hover, _STILL, _STILL))

    def _boost_undone(self) -> float:
        """The factor that cancels ArduCopter's angle boost: the controller has allowed for tilt."""
        firmware = self.link.firmware
        boosts = firmware and self.link.parameters.get(firmware.boost_parameter)
        return max(self._upright, 0.1) if boosts else 1.0

    def _acting_throttle(self, now: float) -> float | None:
        """The throttle, if it is known and the ground is not pushing too."""
        if self.engaged:
            return self._sent if self.phase == "flying" else None
        own = self.link.own_throttle(now) if self.link.landed is False else None
        return own and own / self._boost_undone()

    def _first_hover(self) -> float | None:
        firmware = self.link.firmware
        told = self.link.parameters.get(firmware.hover_parameter, 0.0) if firmware else 0.0
        hover = self._settings.hover_throttle or told
        return hover if LEAST_HOVER <= hover <= MOST_HOVER else None


def _flaw(command: Command, now: float) -> str:
    if not all(map(math.isfinite, (command.thrust, *command.torque, *command.rates))):
        return "the controller's commands are not finite"
    if math.hypot(*command.rates) > MAX_RATE:
        return f"the controller asks for more than {MAX_RATE:g} rad/s"
    if abs(now - command.time) > MAX_AGE:
        return f"the controller's commands are more than {MAX_AGE:g} s old, or on another clock"
    return ""
