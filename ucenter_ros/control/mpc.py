"""Robust MPC: the host's side of the compiled step. It has no clock, so a replay repeats it."""

import copy
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from ucenter_ros.control import geometry, goals, route
from ucenter_ros.control.half_spaces import CAPACITY
from ucenter_ros.control.observer import MAX_GAP, Estimate, observe
from ucenter_ros.control.packing import pack
from ucenter_ros.control.plan import RATE_LOOKAHEAD, Plan
from ucenter_ros.control.program import EMPTY_TABLE, knobs, program
from ucenter_ros.control.rotors import Rotors, allocate
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.step import Inputs, Outputs
from ucenter_ros.control.types import NO_OBSTACLES, Goal, Obstacles, TimedPath

_ORIGIN_RANGE = 4.0  # m from the origin at which a new one is taken
_TABLE_SECONDS = 10.0  # or after this long, so that float32 holds the obstacles' motion
_GOAL_SECONDS = 0.25  # between checks of one goal against changing obstacles
_SHUT_SECONDS = 1.0  # without a route before that is reported
_TOLERANCE = 0.1  # m by which a margin or fence may be crossed before that is reported


class _Frame(NamedTuple):
    """The origin, and the obstacles as the device has them."""

    origin: np.ndarray
    time: float
    obstacles: Obstacles
    table: jax.Array


class _Aim(NamedTuple):
    """A goal, what it was checked against, and the safe point that it became."""

    asked: list[float]
    time: float
    obstacles: Obstacles
    settings: Settings
    point: np.ndarray
    notes: goals.Notes


class RobustMPC:
    """Scenario-consensus MPC with a disturbance observer. Only construction compiles."""

    def __init__(self, settings: Settings) -> None:
        self._program = program(settings.mpc)
        self._times = settings.mpc.dt * np.arange(settings.mpc.horizon + 2)
        self.retune(settings)
        self.reset()
        self.step(0.0, np.eye(13)[6], NO_OBSTACLES, Goal(np.zeros(3)))
        self.reset()

    def __copy__(self) -> "RobustMPC":
        """An independent controller that shares the compiled step."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _rotors=copy.copy(self._rotors))
        return twin

    def retune(self, settings: Settings) -> None:
        """Take new values of the live parameters."""
        self._settings = settings
        self._knobs = jax.device_put(pack(knobs(settings)))
        self._inertia = np.array([settings.vehicle.mass, *settings.vehicle.inertia])
        self._fence = np.array([settings.limits.fence_min, settings.limits.fence_max])

    def reset(self) -> None:
        """Forget the plan, the commands sent and the disturbance."""
        self._rotors = Rotors(self._settings.vehicle)
        self._estimate: Estimate | None = None
        self._yaw: float | None = None
        self.restart()

    def restart(self) -> None:
        """Forget the plan and the last state, but not the disturbance, the commands or the yaw."""
        if self._estimate is not None:
            self._estimate = self._estimate._replace(time=-math.inf)
        self._frame: _Frame | None = None
        self._aim: _Aim | None = None
        self._memory, self._solved, self._open, self._round = self._program.blank, -math.inf, 0.0, 0

    def applied(self, time: float, wrench: np.ndarray) -> None:
        """Note a command that was really sent, whoever made it."""
        if math.isfinite(wrench.sum()):
            self._rotors.send(time, allocate(wrench, self._settings.vehicle) / self._inertia)

    def observe(self, time: float, state: np.ndarray) -> Estimate:
        """Learn from a finite state. `step` does so too."""
        self._estimate = observe(self._estimate, time, state, self._rotors, self._settings)
        return self._estimate

    def step(
        self, time: float, state: np.ndarray, obstacles: Obstacles, target: Goal | TimedPath
    ) -> Plan:
        """The plan from a finite state: position, world velocity, unit quaternion, body rates."""
        disturbance = self.observe(time, state).disturbance
        fresh = not 0 <= time - self._solved <= MAX_GAP
        before = self._frame
        self._frame = frame = _reframe(before, time, state[:3], obstacles)
        goal, yaw, path, notes = self._resolve(time, state, obstacles, target)
        delay, rotors = self._settings.vehicle.command_delay, self._rotors
        middle, end = time + delay / 2, time + delay
        now = Inputs(
            fresh=fresh,
            elapsed=0.0 if fresh else time - self._solved,
            moved=frame.origin - (before or frame).origin,
            round=self._round,
            state=np.concatenate([state[:3] - frame.origin, state[3:]]),
            acting=(rotors.mean(time, middle), rotors.mean(middle, end), rotors.at(end)),
            disturbance=disturbance,
            goal=_nearer(goal - frame.origin),
            yaw=yaw,
            timed=path is not None,
            path=np.zeros((len(self._times), 3)) if path is None else _nearer(path - frame.origin),
            fence=(self._fence - frame.origin).clip(-geometry.FAR, geometry.FAR),
            used=min(len(obstacles.shape), CAPACITY),
            age=time - frame.time,
        )
        self._memory, outputs = self._program(self._knobs, now, frame.table, self._memory)
        self._round = (self._round + 1) % route.ROUNDS
        if outputs is None:
            self._solved = -math.inf
            return self._failure(time, goal, disturbance)
        self._solved = time
        if fresh or not outputs.checks[2]:
            self._open = time
        outputs.x[:, :3] += frame.origin
        return self._plan(time, state, outputs, goal, disturbance, notes)

    def _resolve(
        self, time: float, state: np.ndarray, obstacles: Obstacles, target: Goal | TimedPath
    ) -> tuple[np.ndarray, float, np.ndarray | None, goals.Notes]:
        """The safe goal, the yaw to hold, the timed positions while a path runs, and notes."""
        path = None
        if isinstance(target, TimedPath):
            vehicle = self._settings.vehicle
            acts = time + vehicle.command_delay + vehicle.motor_time_constant
            if acts < target.times[-1]:
                path = goals.sample_path(target, acts + self._times)
            target = Goal(target.positions[-1], goals.path_yaw(target, acts + 0.5))
        if target.yaw is not None:
            self._yaw = math.remainder(target.yaw, math.tau)
        elif self._yaw is None:
            w, z = state[[6, 9]] * math.copysign(1, state[6] or state[9])
            self._yaw = 2 * math.atan2(z, w)
        aim, asked = self._aim, target.position.tolist()
        if (
            aim is None
            or aim.asked != asked
            or aim.settings is not self._settings
            or (aim.obstacles is not obstacles and not 0 <= time - aim.time < _GOAL_SECONDS)
        ):
            safe = goals.safe_goal(target.position, state[:3], obstacles, time, self._settings)
            self._aim = aim = _Aim(asked, time, obstacles, self._settings, *safe)
        return aim.point, self._yaw, path, aim.notes

    def _plan(
        self, time: float, state: np.ndarray, outputs: Outputs, goal: np.ndarray,
        disturbance: np.ndarray, notes: goals.Notes,
    ) -> Plan:  # fmt: skip
        settings, u = self._settings, outputs.u * self._inertia
        clearance, ahead, _, defect, primal, dual = outputs.checks.tolist()
        if clearance > geometry.FAR / 2:
            clearance = ahead = math.inf
        margin = max(settings.obstacles.margin - _TOLERANCE, 0)
        if clearance < margin:
            notes += (("inside_margin", f"{clearance:.2f} m from an obstacle: moving away"),)
        elif ahead < margin / 2:
            notes += (("plan_too_close", f"the plan passes {ahead:.2f} m from an obstacle"),)
        beyond = max(*(self._fence[0] - state[:3]).tolist(), *(state[:3] - self._fence[1]).tolist())
        if beyond > _TOLERANCE:
            notes += (("outside_fence", f"{beyond:.2f} m outside the geofence: flying back"),)
        if time - self._open > _SHUT_SECONDS:
            notes += (("no_route", "found no open route to the goal: stopping short"),)
        wrench = allocate(u[0], settings.vehicle)
        rates = outputs.x[0, 10:] + RATE_LOOKAHEAD * wrench[1:] / self._inertia[1:]
        most = np.array(settings.limits.body_rate)
        return Plan(
            True, time, settings.mpc.dt, wrench, np.minimum(np.maximum(rates, -most), most),
            outputs.x, u, outputs.tube, disturbance[:3], disturbance[3:] * self._inertia[1:], goal,
            clearance, ahead, defect, primal, dual, notes,
        )  # fmt: skip

    def _failure(self, time: float, goal: np.ndarray, disturbance: np.ndarray) -> Plan:
        nodes, nan = len(self._times) - 1, math.nan
        shapes = (4, 3, (nodes, 13), (nodes - 1, 4), (nodes, 3))
        unknown: Any = [np.full(shape, nan) for shape in shapes]
        known = disturbance[:3], disturbance[3:] * self._inertia[1:], goal
        return Plan._make([False, time, self._settings.mpc.dt, *unknown, *known, *[nan] * 5, ()])


def _nearer(points: np.ndarray) -> np.ndarray:
    """The points, brought within float32's comfort along their own directions."""
    return points * (geometry.FAR / max(np.abs(points).max(), geometry.FAR))


def _reframe(
    frame: _Frame | None, time: float, position: np.ndarray, obstacles: Obstacles
) -> _Frame:
    """The frame if it still serves; otherwise one at the vehicle, nearest obstacles first."""
    if (
        frame is not None
        and frame.obstacles is obstacles
        and 0 <= time - frame.time < _TABLE_SECONDS
        and math.dist(position, frame.origin) < _ORIGIN_RANGE
    ):
        return frame
    solids = geometry.tabulate(obstacles, position, time)
    if solids.shape[1] > route.OBSTACLES:
        # Where each could be within two seconds counts, so that a fast one is not left out.
        gaps = geometry.distance(np, solids, np.zeros(3), refine=0)
        gaps -= 2 * np.linalg.norm(obstacles.velocity, axis=1)
        solids = solids[:, np.argsort(gaps)[:CAPACITY]]
    table = EMPTY_TABLE.copy()
    table[:, : solids.shape[1]] = solids
    return _Frame(position.copy(), time, obstacles, jax.device_put(table))
