"""A command for every state: from the MPC, else from its last good plan, else from the brake."""

import math
from time import perf_counter

import numpy as np

from ucenter_ros.control.brake import brake, rate_gain
from ucenter_ros.control.faults import Faults
from ucenter_ros.control.phases import Throttle
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.types import Command, Mode, Obstacles
from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.rotors import allocate, bounded
from ucenter_ros.models.layout import ATTITUDE, RATES, TORQUE
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.mpc.plan import Plan
from ucenter_ros.mpc.robust import RobustMPC
from ucenter_ros.mpc.targets import Target, Vertical
from ucenter_ros.world import poses
from ucenter_ros.world.errands import Errands
from ucenter_ros.world.mapping.terrain import Terrain


class Pilot(Copyable):
    """Every command that it returns is finite and within the vehicle's limits."""

    def __init__(self, settings: Settings, errands: Errands | None = None) -> None:
        self.settings = settings
        self.mpc = RobustMPC(settings, errands)
        self.solve_seconds = math.nan
        self.reset()

    def retune(self, settings: Settings) -> None:
        self.settings = settings
        self.mpc.retune(settings)

    def reset(self) -> None:
        """Forget the flight so far."""
        self.mpc.reset()
        self.plan: Plan | None = None  # the last good one, while it may be flown
        self._rest: np.ndarray | None = None
        self._disturbance = np.zeros(6)
        self._mean_seconds = 0.0
        self._thrust: float | None = None  # the last, while on the ground

    def restart(self) -> None:
        """Forget the plan, whose coordinates no longer hold, but not the disturbance."""
        self.mpc.restart()
        self.plan = self._rest = None

    def command(
        self, stamp: int, period: float, state: np.ndarray, obstacles: Obstacles, terrain: Terrain,
        target: Target | Vertical | Throttle, faults: Faults,
    ) -> Command:  # fmt: skip
        """The answer to a state. `period` is the time since the last one."""
        if isinstance(target, Throttle):
            return self._on_ground(stamp, period, state, target)
        self._thrust = None
        time = stamp * 1e-9
        plan, failure = self._solve(time, state, obstacles, terrain, target, faults)
        if plan is not None:
            self.plan, self._rest = plan, None
            for note in plan.notes:
                faults.note(*note)
            return self._bounded(stamp, plan.wrench, plan.rates, Mode.OK)
        faults.note("solve_failed", failure)
        if self.plan and time - self.plan.time <= self.settings.supervisor.fallback_time:
            return self._bounded(stamp, *self.plan.command_at(time), Mode.FALLBACK)
        faults.note("braking", "no usable plan: stopping and hovering, blind to obstacles")
        self.plan, rest = None, state[:3] if self._rest is None else self._rest
        wrench, rates, self._rest = brake(state, rest, self._disturbance, period, self.settings)
        return self._bounded(stamp, wrench, rates, Mode.BRAKE)

    def coast(self, stamp: int) -> Command:
        """The command for a time of which no state is known: the plan's, or else a hover's."""
        if self._thrust is not None:
            return self._bounded(stamp, np.array([self._thrust, 0, 0, 0]), np.zeros(3), Mode.COAST)
        if self.plan is not None:
            return self._bounded(stamp, *self.plan.command_at(stamp * 1e-9), Mode.COAST)
        return self._bounded(stamp, self._hover(), np.zeros(3), Mode.COAST)

    def _on_ground(self, stamp: int, period: float, state: np.ndarray, order: Throttle) -> Command:
        """The thrust as ordered, and only so much torque as keeps the attitude."""
        if self._thrust is None:
            self.mpc.hold_any_yaw()
            self.plan = self._rest = None
            self._disturbance = np.zeros(6)
        self._thrust, self.solve_seconds = order.thrust, 0.0
        torque = rates = np.zeros(3)
        if order.attitude is not None:
            gain = rate_gain(period, self.settings)
            rates = gain / 2.5 * np.array(poses.turn(state[ATTITUDE].tolist(), order.attitude))
            torque = gain * (rates - state[RATES]) * self.mpc.estimator.scale[TORQUE]
        return self._bounded(stamp, np.array([order.thrust, *torque]), rates, Mode.OK)

    def _solve(
        self, time: float, state: np.ndarray, obstacles: Obstacles, terrain: Terrain,
        target: Target | Vertical, faults: Faults,
    ) -> tuple[Plan | None, str]:  # fmt: skip
        begun = perf_counter()
        try:
            plan = self.mpc.step(time, state, obstacles, target, terrain)
        except Exception as error:  # a lost GPU, say; the vehicle still needs a command
            self.mpc.reset()
            return None, f"the solve raised {type(error).__name__}: {error}"[:300]
        finally:
            self.solve_seconds = perf_counter() - begun
        allowed = 1 / self.settings.supervisor.max_rate
        self._mean_seconds += 0.02 * (min(self.solve_seconds, 10 * allowed) - self._mean_seconds)
        if self._mean_seconds > allowed:
            took = f"steps take {1e3 * self._mean_seconds:.0f} ms"
            faults.note("solve_slow", f"{took}, and supervisor.max_rate allows {1e3 * allowed:.3g}")
        disturbance = np.concatenate([plan.disturbance, plan.torque])
        if math.isfinite(sum(disturbance.tolist())):
            self._disturbance = disturbance
        else:
            self.mpc.reset()
        parts = plan.wrench, plan.rates, plan.x, plan.u
        if plan.ok and math.isfinite(np.concatenate(parts, axis=None).sum()):
            return plan, ""
        self.mpc.restart()
        return None, "the solve diverged, or its result was not finite"

    def _hover(self) -> np.ndarray:
        thrust = self.settings.vehicle.mass * (GRAVITY - self._disturbance[2])
        return np.array([thrust, *-self._disturbance[3:]])

    def _bounded(self, stamp: int, wrench: np.ndarray, rates: np.ndarray, mode: Mode) -> Command:
        if not math.isfinite(sum(wrench.tolist()) + sum(rates.tolist())):
            wrench, rates = self._hover(), np.zeros(3)
        vehicle = self.settings.vehicle
        most = bounded(
            allocate(wrench, vehicle).tolist(), (vehicle.max_thrust, *vehicle.max_torque)
        )
        fastest = bounded(rates.tolist(), self.settings.limits.body_rate)
        return Command(stamp, np.array(most, float), np.array(fastest, float), mode)
