"""The phases of a flight, from the ground and back, and whether anyone flies our commands.

A request changes the stage at once. What the stage needs of the vehicle's state, it takes at the
next step.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ucenter_ros.control.faults import Faults
from ucenter_ros.control.ground import Contact, Ramp, Sink
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.target_intake import Targets
from ucenter_ros.control.types import Answer, Goal, Phase
from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.estimator import Estimator
from ucenter_ros.models.layout import ATTITUDE, POSITION, THRUST, VELOCITY, Z
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.mpc.targets import Vertical
from ucenter_ros.world import poses

_CLIMB = 1.0  # m/s
_LEASH = 0.5  # m by which the reference may run ahead, up or down
_PATIENCE = 2.0  # s for the vehicle to rise, or to reach the top behind its reference
_STOP_SPEED, _STOP_RANGE, _STOP_SECONDS = 0.5, 0.5, 8.0  # m/s and m to descend; else after s
_CUT_SECONDS = 0.3  # in which the thrust falls to idle, and for which the vehicle must then stand
_FALLING, _FALLEN = 1.5, 0.15  # m/s and m that show that a grounded vehicle is in the air
_LIFTED, _CARRIED = 0.4, 1.5  # m up, and m in all, by which someone else has flown it away


class _Stage(Enum):
    GROUNDED = auto()
    RAMP = auto()  # the thrust rises until the vehicle does
    CLIMB = auto()
    FLYING = auto()
    STOP = auto()  # above the place at which ~/land was called
    DESCENT = auto()
    CUT = auto()  # the thrust falls, which shows whether the ground bears the vehicle


_PHASES = {
    _Stage.GROUNDED: Phase.GROUNDED,
    _Stage.FLYING: Phase.FLYING,
    **dict.fromkeys((_Stage.RAMP, _Stage.CLIMB), Phase.TAKING_OFF),
    **dict.fromkeys((_Stage.STOP, _Stage.DESCENT, _Stage.CUT), Phase.LANDING),
}
_ON_GROUND = _Stage.GROUNDED, _Stage.RAMP, _Stage.CUT


class Throttle(NamedTuple):
    """An order for the ground, where the MPC does not fly."""

    thrust: float  # N
    attitude: list[float] | None = None  # to hold; None asks for no torque and no rates


Order = Throttle | Vertical | Goal


class _Step(NamedTuple):
    """What a stage is given."""

    dt: float
    state: np.ndarray
    lift: float  # thrust over mass that acts now
    settings: Settings
    estimator: Estimator
    targets: Targets
    faults: Faults

    @property
    def idle(self) -> float:
        return self.settings.flight.idle_thrust * self.settings.vehicle.mass * GRAVITY


class Phases(Copyable):
    """The state machine."""

    def __init__(self, start: str) -> None:
        self.engaged = True
        self.ground: np.ndarray | None = None  # where the vehicle last stood
        self._landed: bool | None = None  # what the autopilot says, while not engaged
        self._sink = Sink()
        self._last: np.ndarray | None = None  # position
        self._jumped = self._unwatched = False
        self._place, self._attitude = np.zeros(3), list(poses.IDENTITY[1])
        self._ramp, self._contact, self._thrust = Ramp(0, 0, 0), Contact(GRAVITY), 0.0
        self._tries = 0
        self._seconds: float | None = None  # in this stage, from its first step
        self._enter(_Stage.GROUNDED if start == "ground" else _Stage.FLYING)

    @property
    def phase(self) -> Phase:
        flown_by_another = not self.engaged and self._stage is not _Stage.GROUNDED
        return Phase.STANDBY if flown_by_another else _PHASES[self._stage]

    @property
    def airborne(self) -> bool:
        """Whether our commands alone move the vehicle."""
        return self.engaged and self._stage not in _ON_GROUND

    def request(self, name: str, targets: Targets) -> Answer:
        """Begin a take-off, a landing or a hold, unless the phase forbids it."""
        stage, phase = self._stage, self.phase
        if not self.engaged:
            return Answer(False, "not engaged: the autopilot is not flying our commands")
        if name == "takeoff":
            if stage is not _Stage.GROUNDED:
                return Answer(False, f"not on the ground: the phase is {phase.value}")
            self._tries = 0
            self._enter(_Stage.RAMP)
            return Answer(True, "taking off")
        if stage is _Stage.GROUNDED:
            return Answer(False, "already on the ground")
        if stage is _Stage.CUT or (name == "land" and phase is Phase.LANDING):
            return Answer(False, "already landing" if name == "land" else "already touching down")
        targets.clear()
        if stage is _Stage.RAMP:
            self._enter(_Stage.GROUNDED)
            return Answer(True, "the take-off is called off")
        self._enter(_Stage.STOP if name == "land" else _Stage.FLYING)
        return Answer(True, "landing" if name == "land" else "holding this place")

    def set_engaged(self, engaged: bool, targets: Targets) -> None:
        """Whoever takes over had a reason: the goal is dropped, and so is a take-off or landing."""
        if engaged == self.engaged:
            return
        self.engaged, self._landed = engaged, None
        targets.hold_anew()
        if not engaged and self._stage is not _Stage.GROUNDED:
            targets.clear()
            self._enter(_Stage.GROUNDED if self._stage in _ON_GROUND else _Stage.FLYING)

    def set_landed(self, landed: bool) -> None:
        """Take the autopilot's word, which counts only while it flies the vehicle itself."""
        if not self.engaged:
            self._landed = landed
            if landed != (self._stage is _Stage.GROUNDED):
                self._enter(_Stage.GROUNDED if landed else _Stage.FLYING)

    def jumped(self) -> None:
        """The estimate has moved, and the vehicle has not."""
        self._jumped = True

    def interrupted(self) -> None:
        """There were no commands for a while. A take-off ends, and a landing begins again."""
        self._unwatched = True
        if self._last is not None and self._stage not in (_Stage.GROUNDED, _Stage.FLYING):
            after = {_Stage.RAMP: _Stage.GROUNDED, _Stage.CLIMB: _Stage.FLYING}
            self._enter(after.get(self._stage, _Stage.STOP))

    def order(
        self, time: float, dt: float, state: np.ndarray, settings: Settings, estimator: Estimator,
        targets: Targets, faults: Faults,
    ) -> Order | None:  # fmt: skip
        """What to fly at this step. None leaves that to the targets."""
        position = state[POSITION]
        if self._jumped and self._last is not None:
            self._place = self._place + (position - self._last)
            self.ground = None if self.ground is None else self.ground + (position - self._last)
        self._jumped, self._last = False, position
        self._sink.update(state[VELOCITY][Z], dt)
        lift = 0.0 if self._stage is _Stage.FLYING else estimator.mean(time, time)[THRUST]
        step = _Step(dt, state, lift, settings, estimator, targets, faults)
        # A stage that ends hands this step to the next.
        for _ in _Stage:
            stage, begins = self._stage, self._seconds is None
            self._seconds = (self._seconds or 0.0) + dt
            order = _RUN[stage](self, step, begins)
            if self._stage is stage:
                break
        estimator.learning = self._stage in (_Stage.CLIMB, _Stage.FLYING, _Stage.STOP)
        self._unwatched = False
        return order

    def _enter(self, stage: _Stage) -> None:
        self._stage = stage
        self._seconds = None

    def _after(self, seconds: float) -> bool:
        return (self._seconds or 0.0) > seconds

    def _stand(self, step: _Step, begins: bool) -> Order:
        position = step.state[POSITION]
        if self.ground is None or (begins and not self._unwatched) or self._landed:
            self.ground = position
        away = position - self.ground
        if self._landed is None and (self._unwatched or not self.engaged):
            if away[Z] > _LIFTED or math.hypot(*away) > _CARRIED:
                self._enter(_Stage.FLYING)
        elif self._sink.rate > -_FALLING / 3:
            self.ground = position
        if not self._landed and self._sink.rate < -_FALLING and away[Z] < -_FALLEN:
            step.faults.note("not_grounded", "falling, so not on the ground: holding this place")
            self.ground = None
            step.targets.clear()
            step.estimator.lift_off(step.estimator.steady.gain)
            self._enter(_Stage.FLYING)
        elif step.targets.waiting:
            step.faults.note("target_waits", "on the ground: the goal is flown after ~/takeoff")
        return Throttle(step.idle)

    def _raise_thrust(self, step: _Step, begins: bool) -> Order:
        vehicle, position = step.settings.vehicle, step.state[POSITION]
        per_lift = step.estimator.scale[THRUST]
        if begins:
            first = max(step.idle / per_lift, step.lift)
            self._ramp = Ramp(first, position[Z], 0.95 * vehicle.max_thrust / per_lift)
            self._attitude, self._tries = step.state[ATTITUDE].tolist(), self._tries + 1
        if self._sink.rate < 0.1:
            self.ground = position
        if self._ramp.rises(position[Z], self._sink.rate, step.dt):
            upright = max(poses.matrix(self._attitude)[-1], 0.7)
            shown = (GRAVITY + self._ramp.surplus(self._sink.rate)) / upright / max(step.lift, 1.0)
            step.estimator.lift_off(step.estimator.steady.gain * min(max(shown, 0.55), 1.7))
            self._enter(_Stage.CLIMB)
        elif self._ramp.spent > _PATIENCE or self._tries > 2:
            text = f"no lift-off at {self._ramp.lift * per_lift:.3g} N"
            step.faults.note("takeoff_failed", f"{text}: is it armed, and is vehicle.mass right?")
            self._enter(_Stage.GROUNDED)
        return Throttle(self._ramp.lift * per_lift, self._attitude)

    def _climb(self, step: _Step, begins: bool) -> Order:
        position, settings = step.state[POSITION], step.settings
        ground = position if self.ground is None else self.ground
        top = ground[Z] + settings.flight.takeoff_height
        speed = min(_CLIMB, 0.9 * settings.limits.speed)
        if begins:
            self._place = np.array([*ground[:Z], position[Z]])
        order = self._move(step, top, speed)
        risen = position[Z] - ground[Z]
        if self._after(_PATIENCE) and risen < min(0.1, (top - ground[Z]) / 3):
            self._enter(_Stage.RAMP)  # what seemed a lift-off was noise
        elif top - position[Z] < 0.1 or self._after((top - ground[Z]) / speed + _PATIENCE):
            step.targets.hold_at(Goal(np.array([*ground[:Z], top])))
            self._enter(_Stage.FLYING)
        return order

    def _fly(self, step: _Step, begins: bool) -> Order | None:
        if self.engaged:
            return None
        return Goal(step.state[POSITION], poses.heading(step.state[ATTITUDE].tolist()))

    def _stop(self, step: _Step, begins: bool) -> Order:
        position = step.state[POSITION]
        if begins:
            self._place = position
        slow = math.hypot(*step.state[VELOCITY]) < _STOP_SPEED
        if (slow and math.dist(position, self._place) < _STOP_RANGE) or self._after(_STOP_SECONDS):
            self._enter(_Stage.DESCENT)
        return Goal(self._place)

    def _descend(self, step: _Step, begins: bool) -> Order:
        position, flight = step.state[POSITION], step.settings.flight
        speed = min(flight.landing_speed, 0.9 * step.settings.limits.speed)
        if begins:
            near = math.dist(position, self._place) < _STOP_RANGE
            self._place = np.array([*(self._place if near else position)[:Z], position[Z]])
            self._contact = Contact(GRAVITY - step.estimator.disturbance[Z])
        if self._contact.felt(step.lift, self._sink.rate, speed, step.dt):
            self._enter(_Stage.CUT)
        return self._move(step, position[Z] - 1e3, speed)

    def _cut(self, step: _Step, begins: bool) -> Order:
        if begins:
            self._thrust = max(step.lift * step.estimator.scale[THRUST], step.idle)
        if self._sink.rate < -step.settings.flight.landing_speed - 0.3:
            self._enter(_Stage.DESCENT)  # what bore it was the air, as the observer has found
        elif self._after(2 * _CUT_SECONDS):
            step.targets.clear()
            self._enter(_Stage.GROUNDED)
        left = max(1 - (self._seconds or 0.0) / _CUT_SECONDS, 0.0)
        thrust = step.idle + left * (self._thrust - step.idle)
        return Throttle(thrust, step.state[ATTITUDE].tolist() if left else None)

    def _move(self, step: _Step, end: float, speed: float) -> Vertical:
        """Move the place towards a height, but keep it near the vehicle."""
        here = step.state[POSITION][Z]
        height = self._place[Z] + min(max(end - self._place[Z], -speed * step.dt), speed * step.dt)
        self._place = np.array([*self._place[:Z], min(max(height, here - _LEASH), here + _LEASH)])
        return Vertical(self._place, end, speed)


_RUN = {
    _Stage.GROUNDED: Phases._stand,
    _Stage.RAMP: Phases._raise_thrust,
    _Stage.CLIMB: Phases._climb,
    _Stage.FLYING: Phases._fly,
    _Stage.STOP: Phases._stop,
    _Stage.DESCENT: Phases._descend,
    _Stage.CUT: Phases._cut,
}
