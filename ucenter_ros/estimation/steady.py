"""What is steady in the observer's estimate, and how gusty the rest is.

A Kalman filter splits the estimate into a thrust gain, linear drag along the body axes, and a level
wind that wanders. What it learns goes into the model, which then predicts it ahead, and leaves the
observer's estimate, so that their sum does not jump.
"""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.models.layout import ATTITUDE, VELOCITY, Z
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.world import poses

PERIOD = 0.1  # s between updates
MODERATE_GUSTS = 0.45  # m/s^2 of `gusts`, in which the scenarios have the spread that is set
GAIN, DRAG, WIND = 0, slice(1, 4), slice(4, 6)
MODEL = slice(0, 4)  # the gain and the drag
_LEVEL = slice(0, 2)
_LEAST = np.array([0.4, 0.0, 0.0, 0.0, -np.inf, -np.inf])
_MOST = np.array([2.5, 3.0, 3.0, 3.0, np.inf, np.inf])
_PRIOR = np.diag([0.3, 0.3, 0.3, 0.15, 3.0, 3.0]) ** 2
_PRIOR[1, 2] = _PRIOR[2, 1] = 0.9 * 0.3**2  # most multirotors are alike ahead and sideways
_DRIFT = np.array([0.01, 0.004, 0.004, 0.004, 0.1, 0.1])  # in the root of a second
_NOISE = 0.5  # m/s^2, for samples that are not independent
_SLOWEST = 1.0  # m/s; below this the vehicle is moved by gusts, which would pass for thrust
_GUST_SECONDS, _GUST_MEMORY = 0.7, 3.0  # a gust is a change within the first; both in s


class Steady(NamedTuple):
    """The filter's state."""

    values: np.ndarray  # (6,) GAIN, DRAG and WIND
    covariance: np.ndarray
    time: float = -math.inf
    effects: np.ndarray | None = None  # (2, 3, 4) of the MODEL, behind each of the observer's poles
    lately: np.ndarray | None = None  # (3,) the estimate over the last _GUST_SECONDS
    gusts: float = MODERATE_GUSTS  # m/s^2 RMS along a level axis
    felt: float = 0.3  # s for which they have been felt; the start counts as this long

    @classmethod
    def told(cls, vehicle: VehicleSettings) -> "Steady":
        return cls(np.array([vehicle.thrust_gain, *vehicle.drag, 0.0, 0.0]), _PRIOR)

    @property
    def gain(self) -> float:
        return float(self.values[GAIN])

    @property
    def drag(self) -> np.ndarray:
        return self.values[DRAG]

    def with_gain(self, gain: float) -> "Steady":
        values = self.values.copy()
        values[GAIN] = gain
        return self._replace(values=values.clip(_LEAST, _MOST))


def feel(last: Steady, time: float, disturbance: np.ndarray) -> Steady:
    """Update the level of gusts from the observer's acceleration."""
    if last.lately is None or not 0 < (dt := time - last.time) < 1:
        return last._replace(time=time, lately=disturbance, effects=None)
    change = disturbance - last.lately
    felt = min(last.felt + dt, _GUST_MEMORY)
    power = last.gusts**2 + dt / felt * ((change[_LEVEL] ** 2).mean() - last.gusts**2)
    lately = last.lately + change * -math.expm1(-dt / _GUST_SECONDS)
    return last._replace(time=time, lately=lately, gusts=math.sqrt(max(power, 0.0)), felt=felt)


def learn(
    last: Steady, state: np.ndarray, lift: float, disturbance: np.ndarray, bandwidth: float
) -> tuple[Steady, np.ndarray]:
    """One update, and the acceleration that the model takes over from the observer by it.

    `lift` is the thrust over mass that was asked for, as it acts now.
    """
    axes = np.reshape(poses.matrix(state[ATTITUDE].tolist()), (3, 3))
    now = np.column_stack([lift * axes[:, Z], -axes * (state[VELOCITY] @ axes)])
    first, second = (now, now) if last.effects is None else last.effects
    share = 1 - 1 / (1 + bandwidth * PERIOD)
    first = first + share * (now - first)
    second = second + share * (first - second)

    seen = np.column_stack([second, np.eye(3, 2)])
    # Level thrust answers the gusts, so it would seem to cancel itself.
    seen[_LEVEL, GAIN] = 0
    if math.hypot(*state[VELOCITY]) < _SLOWEST:
        seen[:, DRAG] = 0
    drift = _DRIFT.copy()
    drift[WIND] += 2 * last.gusts
    covariance = last.covariance + np.diag(PERIOD * drift**2)
    noise = (_NOISE**2 + (3 * last.gusts) ** 2) * np.eye(3)
    weights = np.linalg.solve(seen @ covariance @ seen.T + noise, seen @ covariance).T
    surprise = (disturbance - (*last.values[WIND], 0)).clip(-GRAVITY, GRAVITY)
    values = (last.values + weights @ surprise).clip(_LEAST, _MOST)
    covariance -= weights @ seen @ covariance
    # What is never seen stays as doubtful as at the start, and no more.
    shrink = np.sqrt(np.minimum(np.diag(_PRIOR) / np.diag(covariance), 1))
    covariance = (covariance + covariance.T) / 2 * np.outer(shrink, shrink)

    taken = second @ (values - last.values)[MODEL]
    lately = None if last.lately is None else last.lately - taken
    effects = np.array([first, second])
    return last._replace(
        values=values, covariance=covariance, effects=effects, lately=lately
    ), taken
