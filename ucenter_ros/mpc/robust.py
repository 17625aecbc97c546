"""Robust MPC: the host's side of the compiled step. It has no clock, so a replay repeats it."""

import math
from typing import Any

import jax
import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.estimator import Estimator
from ucenter_ros.estimation.observer import MAX_GAP, Estimate
from ucenter_ros.models.layout import ANGULAR, POSITION, QW, STATES, TORQUE, VELOCITY, Z
from ucenter_ros.mpc import authority, traffic
from ucenter_ros.mpc.commands import Commands
from ucenter_ros.mpc.guidance import Guidance
from ucenter_ros.mpc.half_spaces import CAPACITY
from ucenter_ros.mpc.navigator import Navigator
from ucenter_ros.mpc.packing import pack
from ucenter_ros.mpc.plan import Plan, fence_notes, margin_notes
from ucenter_ros.mpc.program import knobs, program
from ucenter_ros.mpc.settings import NO_FENCE, Tuning
from ucenter_ros.mpc.step import Inputs, Outputs
from ucenter_ros.mpc.surroundings import Ground, Surroundings, survey
from ucenter_ros.mpc.targets import Goal, Samples, TimedPath, Vertical
from ucenter_ros.notes import Notes
from ucenter_ros.world import distances
from ucenter_ros.world.errands import Errands
from ucenter_ros.world.mapping.terrain import NO_TERRAIN, Terrain
from ucenter_ros.world.search.travel import Pace
from ucenter_ros.world.solids import NO_OBSTACLES, Obstacles

_DIVERGED = 10.0  # a defect; those of hard manoeuvres stay near 1
_FADE, _QUICK_FADE = 0.1, 0.01  # s, between references; the second where one continues the other
_CONTINUES = 0.2  # m, and m/s


class RobustMPC(Copyable):
    """Scenario-consensus MPC with a disturbance observer. Only construction compiles."""

    def __init__(self, settings: Tuning, errands: Errands | None = None) -> None:
        self._program = program(settings.mpc)
        self._times = settings.mpc.dt * np.arange(settings.mpc.horizon + 2)
        self._guidance = Guidance(self._times, settings)
        self.navigator = Navigator(self._times, settings, errands or Errands())
        still = np.zeros((len(self._times), 3))
        self._standing = Samples(still, still, still, 0 * self._times)
        self._wander = traffic.wander(self._times[:-1])
        self._ground = Ground()
        self.estimator = Estimator(settings.vehicle, settings.observer)
        self.flown = True  # whether its commands are; if not, it learns nothing from them
        self.position_sigma = np.zeros(3)  # of the state that the next step is given
        self.retune(settings)
        self.reset()
        self.step(0.0, np.eye(STATES)[QW], NO_OBSTACLES, Goal(np.zeros(3)))
        self.reset()

    def retune(self, settings: Tuning) -> None:
        """Take new values of the live parameters."""
        self._settings = self._guidance.settings = settings
        self.estimator.tuning = settings.observer
        self.navigator.retune(settings)
        self._knobs = jax.device_put(pack(knobs(settings)))
        self._pace = authority.pace(settings)
        self._fence = np.array([settings.limits.fence_min, settings.limits.fence_max])

    def reset(self) -> None:
        """Forget the plan, the commands sent and all that was learned."""
        self.estimator = Estimator(self._settings.vehicle, self._settings.observer)
        self.hold_any_yaw()

    def hold_any_yaw(self) -> None:
        """Forget the plan and the yaw that it held."""
        self._guidance = Guidance(self._times, self._settings)
        self.restart()

    def restart(self) -> None:
        """Forget the plan and the last state, but not the disturbance, the commands or the yaw."""
        self.estimator.restart()
        self._near: Surroundings | None = None
        self._guidance.restart()
        self.navigator.restart()
        self._memory, self._solved = self._program.blank, -math.inf
        self._flown_along: np.ndarray | None = None  # the last plan's states
        self._commands = Commands()
        self._path: Samples | None = None

    def applied(self, time: float, wrench: np.ndarray, rates: np.ndarray | None = None) -> None:
        """Note a command that was really sent, whoever made it."""
        rates = np.zeros(3) if rates is None else rates
        if math.isfinite(sum(wrench.tolist()) + sum(rates.tolist())):
            self.estimator.sent(time, wrench, rates)

    def observe(self, time: float, state: np.ndarray) -> Estimate:
        """Learn from a finite state. `step` does so too."""
        return self.estimator.observe(time, state)

    def step(
        self, time: float, state: np.ndarray, obstacles: Obstacles,
        target: Goal | TimedPath | Vertical, terrain: Terrain = NO_TERRAIN,
    ) -> Plan:  # fmt: skip
        """The plan from a finite state: position, world velocity, unit quaternion, body rates."""
        estimator = self.estimator
        if self.flown:
            estimator.observe(time, state)
        else:
            estimator.watch(time, state)
        disturbance, response = estimator.disturbance, estimator.response
        fresh = not 0 <= time - self._solved <= MAX_GAP
        elapsed = 0.0 if fresh else time - self._solved
        fence = self._fence
        if vertical := isinstance(target, Vertical):
            obstacles = self._ground.without(obstacles, state[POSITION], time)
            fence = np.array([(*fence[0, :Z], -NO_FENCE), fence[1]])
        before = self._near
        self._near = near = survey(before, time, state[POSITION], obstacles)
        goal, yaw, path, notes = self._guidance.resolve(time, state, obstacles, target, response)
        cruise, sigma, cramped = self._room(near, disturbance)
        if path is not None and cruise < self._pace[0]:
            path = _slowed(path, state[POSITION], cruise * self._times)
        navigator, pace = self.navigator, Pace(float(cruise), float(self._pace[1]))
        start = state[POSITION] + state[VELOCITY] * (response.delay + response.lag)
        navigator.locate(time, start, state[VELOCITY], obstacles, terrain, pace)
        course = navigator.steer(goal, path and path.positions, vertical)
        along = path or self._standing
        if course.places is not None:
            path, along = None, Samples(course.places, *self._standing[1:])
        if course.yaw is not None:
            self._guidance.face(yaw := course.yaw)
            along = along._replace(turn=self._standing.turn)
        expected = along.positions[:-1]
        if not fresh and (last := self._flown_along) is not None:
            expected = last[:, POSITION] + elapsed * last[:, VELOCITY]
        local = state.copy()
        local[POSITION] -= near.origin
        now = Inputs(
            fresh=fresh,
            elapsed=elapsed,
            moved=near.origin - (before or near).origin,
            state=local,
            delay=response.delay,
            lag=response.lag,
            acting=self._commands.acting(time, estimator),
            reach=authority.reach(self._settings, estimator.scale),
            disturbance=disturbance,
            drag=estimator.steady.drag,
            yaw=yaw,
            timed=path is not None,
            path=_nearer(along.positions - near.origin),
            velocity=along.velocities[:-1],
            acceleration=along.accelerations[:-1],
            turn=along.turn[:-1],
            fade=self._fade(path, elapsed),
            fence=np.minimum(np.maximum(fence - near.origin, -distances.FAR), distances.FAR),
            used=min(len(obstacles.shape), CAPACITY),
            age=time - near.time,
            walls=navigator.walls(expected, along.positions, near.origin),
            sigma=sigma,
            unsure=2 * self.position_sigma,
            wander=self._wander,
            tilt=authority.tilt(self._settings, disturbance),
        )
        self._memory, outputs = self._program(self._knobs, now, near.table, self._memory)
        if outputs is None or outputs.defect > _DIVERGED:
            self._solved = -math.inf
            return self._failure(time, state, goal)
        outputs.x[:, POSITION] += near.origin
        self._solved, self._flown_along = time, outputs.x
        command = self._commands.next(outputs, elapsed, estimator, self._settings)
        notes += cramped + course.notes
        return self._plan(time, state, outputs, command, course.goal, fence, notes)

    def _fade(self, path: Samples | None, elapsed: float) -> float:
        """How slowly to pass to this reference. A stream's guesses must not be mixed."""
        last, self._path = self._path, path
        if last is None or path is None:
            return _FADE
        place = last.positions[0] + elapsed * last.velocities[0]
        velocity = last.velocities[0] + elapsed * last.accelerations[0]
        leap = max(math.dist(place, path.positions[0]), math.dist(velocity, path.velocities[0]))
        return _QUICK_FADE if leap < _CONTINUES else _FADE

    def _room(self, near: Surroundings, wind: np.ndarray) -> tuple[float, float, Notes]:
        """The speed that the known obstacles allow, and the spread that the limits allow."""
        (cruise, acceleration), notes, steady = self._pace, Notes(), self.estimator.steady
        if (safe := near.safe_speed(self._settings.obstacles.margin, acceleration)) < cruise:
            text = f"over {CAPACITY} solids are within {max(near.known, 0):.1f} m"
            cruise, notes = safe, (("obstacles_dense", f"{text}: slowing to {safe:.1f} m/s"),)
        if (spare := authority.spare(self._settings, wind, steady.gain)) < 0:
            text = "the disturbance needs more than limits.tilt or the thrust allows"
            notes += (("disturbance_limit", text),)
        return cruise, authority.sigma(self._settings, spare, steady.gusts), notes

    def _plan(
        self, time: float, state: np.ndarray, outputs: Outputs,
        command: tuple[np.ndarray, np.ndarray], goal: np.ndarray, fence: np.ndarray, notes: Notes,
    ) -> Plan:  # fmt: skip
        settings, u = self._settings, outputs.u * self.estimator.scale
        clearance, ahead = float(outputs.clearance), float(outputs.plan_clearance)
        if clearance > distances.FAR / 2:
            clearance = ahead = math.inf
        mapped = self.navigator.clearances(state[POSITION], outputs.x[:, POSITION])
        clearance, ahead = min(clearance, mapped[0]), min(ahead, mapped[1])
        notes += margin_notes(settings.obstacles.margin, clearance, ahead)
        notes += fence_notes(fence, state[POSITION])
        return Plan(
            True, time, settings.mpc.dt, *command, outputs.x, u, outputs.tube,
            *self._felt(time, state), goal, clearance, ahead,
            float(outputs.defect), float(outputs.primal), float(outputs.dual), notes,
        )  # fmt: skip

    def _felt(self, time: float, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All that the vehicle's parameters leave out, as an acceleration and a torque."""
        estimator = self.estimator
        torque = estimator.disturbance[ANGULAR] * estimator.scale[TORQUE]
        return estimator.unexplained(time, state), torque

    def _failure(self, time: float, state: np.ndarray, goal: np.ndarray) -> Plan:
        nodes, nan = len(self._times) - 1, math.nan
        shapes = (4, 3, (nodes, 13), (nodes - 1, 4), (nodes, 3))
        unknown: Any = [np.full(shape, nan) for shape in shapes]
        known = *self._felt(time, state), goal
        return Plan._make([False, time, self._settings.mpc.dt, *unknown, *known, *[nan] * 5, ()])


def _slowed(path: Samples, position: np.ndarray, reach: np.ndarray) -> Samples:
    """The timed positions, each brought within its reach of the vehicle."""
    share = np.minimum(reach / (np.linalg.norm(path.positions - position, axis=1) + 1e-6), 1)
    positions = position + (path.positions - position) * share[:, None]
    return Samples(positions, path.velocities * share[:, None], 0 * positions, path.turn)


def _nearer(points: np.ndarray) -> np.ndarray:
    """The points, brought within float32's comfort along their own directions."""
    furthest = np.abs(points).max()
    return points if furthest <= distances.FAR else points * (distances.FAR / furthest)
