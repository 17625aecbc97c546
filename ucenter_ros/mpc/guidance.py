"""From a goal or a timed path to what this step flies to, and whether the vehicle gets on."""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.response import Response
from ucenter_ros.models.layout import POSITION, QW, QZ, Z
from ucenter_ros.mpc.safe_goal import safe_goal
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.mpc.targets import (
    Goal,
    Samples,
    TimedPath,
    Vertical,
    path_yaw,
    sample,
    sample_path,
)
from ucenter_ros.notes import Notes
from ucenter_ros.world.solids import Obstacles

_GOAL_SECONDS = 0.25  # between checks of one goal against changing obstacles
_BEHIND, _REJOIN = 2.0, 1.0  # m from a path's present point at which it is left, and taken up again
_LEAD = 1.0  # s ahead on the path, to where the route then goes
_STALL_SECONDS, _STALL_RANGE = 3.0, 0.3  # s and m; no headway
_EASE = 0.4  # s; time constant of the last of a climb
_ARRIVED = 0.5  # m from the goal


class _Aim(NamedTuple):
    """A goal, what it was checked against, and the safe point that it became."""

    asked: list[float]
    time: float
    obstacles: Obstacles
    settings: Tuning
    point: np.ndarray
    notes: Notes


class Guidance(Copyable):
    """`times` are those of the plan's nodes and one more, counted from its start."""

    def __init__(self, times: np.ndarray, settings: Tuning) -> None:
        self._times, self.settings = times, settings
        self._yaw: float | None = None
        self.restart()

    def restart(self) -> None:
        """Forget where the vehicle was, but not the yaw that it holds."""
        self._aim: _Aim | None = None
        self._seen_at: tuple[float, list[float]] | None = None  # the last sign of headway
        self._behind = False

    def face(self, yaw: float) -> None:
        """Hold this yaw from now on, unless the target has one."""
        self._yaw = yaw

    def resolve(
        self, time: float, state: np.ndarray, obstacles: Obstacles,
        target: Goal | TimedPath | Vertical, response: Response,
    ) -> tuple[np.ndarray, float, Samples | None, Notes]:  # fmt: skip
        """The safe goal, the yaw to hold, the reference while a timed path runs, and notes."""
        path, notes = None, Notes()
        if isinstance(target, TimedPath):
            target, path, notes = self._follow(time, state[POSITION], target, response)
        else:
            self._behind = False
        if target.yaw is not None:
            self._yaw = math.remainder(target.yaw, math.tau)
        elif self._yaw is None:
            w, z = state[[QW, QZ]] * math.copysign(1, state[QW] or state[QZ])
            self._yaw = 2 * math.atan2(z, w)
        if isinstance(target, Vertical):
            self._seen_at = None
            path = _up_or_down(target, self._times + response.delay + response.lag)
            return path.positions[-1], self._yaw, path, notes
        aim, asked = self._aim, target.position.tolist()
        if (
            aim is None
            or aim.asked != asked
            or aim.settings is not self.settings
            or (aim.obstacles is not obstacles and not 0 <= time - aim.time < _GOAL_SECONDS)
        ):
            safe = safe_goal(target.position, state[POSITION], obstacles, time, self.settings)
            self._aim = aim = _Aim(asked, time, obstacles, self.settings, *safe)
        stalled = self._headway(
            time, state[POSITION], aim.point if path is None else path.positions[0]
        )
        return aim.point, self._yaw, path, notes + aim.notes + stalled

    def _follow(
        self, time: float, position: np.ndarray, timed: TimedPath, response: Response
    ) -> tuple[Goal, Samples | None, Notes]:
        """The path's end and its next positions; or, when held back, a goal further along it."""
        acts = time + response.delay + response.lag
        yaw = path_yaw(timed, acts)
        if acts >= timed.times[-1]:
            return Goal(timed.positions[-1], yaw), None, ()
        path = sample(timed, acts + self._times)
        # The plan is for x + lag * dx/dt, which falls this short of x at a time later by the lag.
        short = response.lag**2 / 2 * path.accelerations
        path = path._replace(positions=path.positions - short)
        off = math.dist(path.positions[0] - (acts - time) * path.velocities[0], position)
        self._behind = off > (_REJOIN if self._behind else _BEHIND)
        if not self._behind:
            return Goal(timed.positions[-1], yaw), path, ()
        then = math.ceil((acts + _LEAD) / _GOAL_SECONDS) * _GOAL_SECONDS
        note = "path_behind", f"{off:.1f} m from where the path is now: flying a route to rejoin it"
        return Goal(sample_path(timed, np.array([then]))[0], yaw), None, (note,)

    def _headway(self, time: float, position: np.ndarray, wanted: np.ndarray) -> Notes:
        """A note if the vehicle has stood short of where it should be for long."""
        here, seen = position.tolist(), self._seen_at
        away = math.dist(here, wanted.tolist())
        reach = min(_STALL_RANGE, self.settings.limits.speed)
        if seen is None or away < _ARRIVED or math.dist(here, seen[1]) > reach:
            self._seen_at = time, here
        elif time - seen[0] > _STALL_SECONDS:
            return (("no_headway", f"standing still, {away:.1f} m short"),)
        return ()


def _up_or_down(target: Vertical, times: np.ndarray) -> Samples:
    """At the target's speed, and easing into its end."""
    rise = target.end - target.position[Z]
    cruising = np.minimum(times, max(abs(rise) / target.speed - _EASE, 0))
    left = (abs(rise) - target.speed * cruising) * np.exp((cruising - times) / _EASE)
    up = np.eye(3)[Z] * math.copysign(1, rise)
    positions = target.position + np.outer(abs(rise) - left, up)
    velocities = np.outer(np.minimum(left / _EASE, target.speed), up)
    return Samples(positions, velocities, 0 * velocities, 0 * times)
