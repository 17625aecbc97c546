"""Robust MPC: the host's side of the compiled step. It has no clock, so a replay repeats it."""

import math
from typing import Any

import jax
import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.observer import MAX_GAP, Estimate, observe
from ucenter_ros.estimation.rotors import Rotors, allocate
from ucenter_ros.models.layout import ANGULAR, LINEAR, POSITION, QW, RATES, STATES, TORQUE
from ucenter_ros.mpc import authority, route
from ucenter_ros.mpc.guidance import Guidance
from ucenter_ros.mpc.half_spaces import CAPACITY
from ucenter_ros.mpc.packing import pack
from ucenter_ros.mpc.plan import RATE_LOOKAHEAD, Plan
from ucenter_ros.mpc.program import knobs, program
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.mpc.step import Inputs, Outputs
from ucenter_ros.mpc.surroundings import Surroundings, survey
from ucenter_ros.mpc.targets import Goal, TimedPath
from ucenter_ros.notes import Notes
from ucenter_ros.world import distances
from ucenter_ros.world.solids import NO_OBSTACLES, Obstacles

_SHUT_SECONDS = 1.0  # without a route before that is reported
_TOLERANCE = 0.1  # m by which a margin or fence may be crossed before that is reported
_DIVERGED = 10.0  # a defect; those of hard manoeuvres stay near 1


class RobustMPC(Copyable):
    """Scenario-consensus MPC with a disturbance observer. Only construction compiles."""

    def __init__(self, settings: Tuning) -> None:
        self._program = program(settings.mpc)
        self._times = settings.mpc.dt * np.arange(settings.mpc.horizon + 2)
        self._guidance = Guidance(self._times, settings)
        self.retune(settings)
        self.reset()
        self.step(0.0, np.eye(STATES)[QW], NO_OBSTACLES, Goal(np.zeros(3)))
        self.reset()

    def retune(self, settings: Tuning) -> None:
        """Take new values of the live parameters."""
        self._settings = self._guidance.settings = settings
        self._knobs = jax.device_put(pack(knobs(settings)))
        self._pace = authority.pace(settings)
        self._inertia = np.array([settings.vehicle.mass, *settings.vehicle.inertia])
        self._fence = np.array([settings.limits.fence_min, settings.limits.fence_max])

    def reset(self) -> None:
        """Forget the plan, the commands sent and the disturbance."""
        self._rotors = Rotors(self._settings.vehicle)
        self._estimate: Estimate | None = None
        self._guidance = Guidance(self._times, self._settings)
        self.restart()

    def restart(self) -> None:
        """Forget the plan and the last state, but not the disturbance, the commands or the yaw."""
        if self._estimate is not None:
            self._estimate = self._estimate._replace(time=-math.inf)
        self._near: Surroundings | None = None
        self._guidance.restart()
        self._memory, self._solved, self._open, self._round = self._program.blank, -math.inf, 0.0, 0

    def applied(self, time: float, wrench: np.ndarray) -> None:
        """Note a command that was really sent, whoever made it."""
        if math.isfinite(wrench.sum()):
            self._rotors.send(time, allocate(wrench, self._settings.vehicle) / self._inertia)

    def observe(self, time: float, state: np.ndarray) -> Estimate:
        """Learn from a finite state. `step` does so too."""
        vehicle, tuning = self._settings.vehicle, self._settings.observer
        self._estimate = observe(self._estimate, time, state, self._rotors, vehicle, tuning)
        return self._estimate

    def step(
        self, time: float, state: np.ndarray, obstacles: Obstacles, target: Goal | TimedPath
    ) -> Plan:
        """The plan from a finite state: position, world velocity, unit quaternion, body rates."""
        disturbance = self.observe(time, state).disturbance
        fresh = not 0 <= time - self._solved <= MAX_GAP
        before = self._near
        self._near = near = survey(before, time, state[POSITION], obstacles)
        goal, yaw, path, notes = self._guidance.resolve(time, state, obstacles, target)
        cruise, sigma, cramped = self._room(near, disturbance)
        if cruise < self._pace[0]:
            path = _slowed(path, state[POSITION], cruise * self._times)
        delay, rotors = self._settings.vehicle.command_delay, self._rotors
        middle, end = time + delay / 2, time + delay
        local = state.copy()
        local[POSITION] -= near.origin
        now = Inputs(
            fresh=fresh,
            elapsed=0.0 if fresh else time - self._solved,
            moved=near.origin - (before or near).origin,
            round=self._round,
            state=local,
            acting=(rotors.mean(time, middle), rotors.mean(middle, end), rotors.at(end)),
            disturbance=disturbance,
            goal=_nearer(goal - near.origin),
            yaw=yaw,
            timed=path is not None,
            path=np.zeros((len(self._times), 3)) if path is None else _nearer(path - near.origin),
            fence=(self._fence - near.origin).clip(-distances.FAR, distances.FAR),
            used=min(len(obstacles.shape), CAPACITY),
            age=time - near.time,
            cruise=cruise,
            sigma=sigma,
            tilt=authority.tilt(self._settings, disturbance),
        )
        self._memory, outputs = self._program(self._knobs, now, near.table, self._memory)
        self._round = (self._round + 1) % route.ROUNDS
        if outputs is None or outputs.defect > _DIVERGED:
            self._solved = -math.inf
            return self._failure(time, goal, disturbance)
        self._solved = time
        if fresh or not outputs.shut:
            self._open = time
        outputs.x[:, POSITION] += near.origin
        return self._plan(time, state, outputs, goal, disturbance, notes + cramped)

    def _room(self, near: Surroundings, wind: np.ndarray) -> tuple[float, float, Notes]:
        """The speed that the known obstacles allow, and the spread that the limits allow."""
        (cruise, acceleration), notes = self._pace, Notes()
        if (safe := near.safe_speed(self._settings.obstacles.margin, acceleration)) < cruise:
            text = f"over {CAPACITY} solids are within {max(near.known, 0):.1f} m"
            cruise, notes = safe, (("obstacles_dense", f"{text}: slowing to {safe:.1f} m/s"),)
        if (spare := authority.spare(self._settings, wind)) < 0:
            text = "the disturbance needs more than limits.tilt or the thrust allows"
            notes += (("disturbance_limit", text),)
        return cruise, authority.sigma(self._settings, spare), notes

    def _plan(
        self, time: float, state: np.ndarray, outputs: Outputs, goal: np.ndarray,
        disturbance: np.ndarray, notes: Notes,
    ) -> Plan:  # fmt: skip
        settings, u = self._settings, outputs.u * self._inertia
        clearance, ahead = float(outputs.clearance), float(outputs.plan_clearance)
        if clearance > distances.FAR / 2:
            clearance = ahead = math.inf
        margin = max(settings.obstacles.margin - _TOLERANCE, 0)
        if clearance < margin:
            notes += (("inside_margin", f"{clearance:.2f} m from an obstacle: moving away"),)
        elif ahead < margin / 2:
            notes += (("plan_too_close", f"the plan passes {ahead:.2f} m from an obstacle"),)
        low, high = self._fence
        beyond = np.maximum(low - state[POSITION], state[POSITION] - high).max()
        if beyond > _TOLERANCE:
            notes += (("outside_fence", f"{beyond:.2f} m outside the geofence: flying back"),)
        if time - self._open > _SHUT_SECONDS:
            notes += (("no_route", "found no open route to the goal: stopping short"),)
        wrench = allocate(u[0], settings.vehicle)
        rates = outputs.x[0, RATES] + RATE_LOOKAHEAD * wrench[TORQUE] / self._inertia[TORQUE]
        most = np.array(settings.limits.body_rate)
        return Plan(
            True, time, settings.mpc.dt, wrench, np.minimum(np.maximum(rates, -most), most),
            outputs.x, u, outputs.tube, *self._felt(disturbance), goal, clearance, ahead,
            float(outputs.defect), float(outputs.primal), float(outputs.dual), notes,
        )  # fmt: skip

    def _felt(self, disturbance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The disturbance as an acceleration and a torque."""
        return disturbance[LINEAR], disturbance[ANGULAR] * self._inertia[TORQUE]

    def _failure(self, time: float, goal: np.ndarray, disturbance: np.ndarray) -> Plan:
        nodes, nan = len(self._times) - 1, math.nan
        shapes = (4, 3, (nodes, 13), (nodes - 1, 4), (nodes, 3))
        unknown: Any = [np.full(shape, nan) for shape in shapes]
        known = *self._felt(disturbance), goal
        return Plan._make([False, time, self._settings.mpc.dt, *unknown, *known, *[nan] * 5, ()])


def _slowed(path: np.ndarray | None, position: np.ndarray, reach: np.ndarray) -> np.ndarray | None:
    """The timed positions, each brought within its reach of the vehicle."""
    if path is None:
        return None
    share = reach / (np.linalg.norm(path - position, axis=1) + 1e-6)
    return position + (path - position) * np.minimum(share, 1)[:, None]


def _nearer(points: np.ndarray) -> np.ndarray:
    """The points, brought within float32's comfort along their own directions."""
    return points * (distances.FAR / max(np.abs(points).max(), distances.FAR))
