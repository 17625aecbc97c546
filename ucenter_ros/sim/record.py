"""The record of one flight, simulated or replayed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucenter_ros.control.types import NO_OBSTACLES, Obstacles

ARRIVED = 0.3  # metres from the goal


class Tube(NamedTuple):
    """One plan's mean positions (m, 3), and two standard deviations about them (m, 3)."""

    time: float
    center: np.ndarray
    radius: np.ndarray


@dataclass(frozen=True, eq=False)
class Flight:
    """One row for each of n control steps. What is not known is NaN, or None as a whole."""

    t: np.ndarray  # (n,) seconds from the start
    state: np.ndarray  # (n, 13)
    wrench: np.ndarray  # (n, 4)
    goal: np.ndarray  # (n, 3)
    estimate: np.ndarray  # (n, 3) the observer's disturbance, m/s^2
    solve_seconds: np.ndarray  # (n,)
    clearance: np.ndarray  # (n,) from the nearest obstacle's surface; infinite without any
    tubes: list[Tube] = field(default_factory=list)
    obstacles: Obstacles = NO_OBSTACLES  # as they stood at the least clearance
    margin: float = 0.0
    wind: np.ndarray | None = None  # (n, 3) the true disturbance, m/s^2
    corridor: tuple[float, float] | None = None  # the range of x in which the wind blows
    recorded: np.ndarray | None = None  # (n, 4) the commands in a replayed bag
    status: np.ndarray | None = None  # (n,) the supervisor's mode
    cells: np.ndarray | None = None  # (m, 3) the centres of the map's occupied cells
    routes: list[np.ndarray] = field(default_factory=list)  # as they stood now and then

    @property
    def distance(self) -> np.ndarray:
        """From the goal, at each step."""
        return np.linalg.norm(self.state[:, :3] - self.goal, axis=1)

    @property
    def least_clearance(self) -> float:
        return float(np.nanmin(self.clearance, initial=np.inf))

    def settled(self, radius: float = ARRIVED) -> float | None:
        """The time from which the vehicle stays within `radius` of the goal, if it ends there."""
        away = np.flatnonzero(~(self.distance <= radius))
        first = away[-1] + 1 if len(away) else 0
        return float(self.t[first]) if first < len(self.t) else None
