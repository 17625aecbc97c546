"""What the poses say of the twist: all of it where none is given, and the bias of one that is."""

import math

import numpy as np

from ucenter_ros.copying import Copyable

_UNMODELLED = np.array([1.5, 15.0])  # m/s^2 and rad/s^2 that the model is expected to miss
_SLOWEST = np.array([0.3, 0.08])  # s; the longest time constants, linear and angular
_ROUGHNESS_SECONDS = 0.3
_BIAS_BANDWIDTH = 1.0  # rad/s
_MOST_BIAS = 0.6  # m/s; more is a twist in the wrong frame, which is reported instead
_LEAP = 0.3  # m; more is a correction of the position, and no bias


class Derived(Copyable):
    """An alpha-beta-gamma filter on steps of position and attitude, led by the model.

    The model's acceleration removes the lag of differencing, which matters at low rates. The filter
    slows down as the poses get rough, whether by noise or by stamps that are not the times of
    measurement. Arrays are (2, 3): the linear part in the world, and the angular in the body.
    """

    def __init__(self, step: np.ndarray, dt: float) -> None:
        self.twist = step / dt
        self._ahead = self._missed = self._surprise = np.zeros((2, 3))
        self._roughness, self._period, self._count = np.zeros(2), dt, 1

    def update(self, step: np.ndarray, dt: float, modelled: np.ndarray, least: float) -> None:
        """`modelled` is the mean acceleration over the step, and `least` a smoothing time."""
        acceleration = modelled + self._missed
        surprise = step - (self._ahead + dt * self.twist + dt**2 / 2 * acceleration)
        self._count += 1
        self._period += max(1 / self._count, 0.05) * (dt - self._period)
        # A wrong model gives surprises that are alike, and rough poses give ones that are not.
        rough = ((surprise - self._surprise) ** 2).sum(axis=1) / 2
        share = max(1 / self._count, -math.expm1(-self._period / _ROUGHNESS_SECONDS))
        self._roughness = self._roughness + share * (rough - self._roughness)
        seconds = np.sqrt(np.sqrt(self._roughness) / _UNMODELLED)
        seconds = np.maximum(np.minimum(seconds, _SLOWEST), max(least / 2, 1e-4))[:, None]

        # Two poles for the twist, and a slower one for what the model misses.
        span = max(dt, self._period)
        fast, slow = np.exp(-span / seconds), np.exp(-span / np.maximum(3 * seconds, 0.15))
        alpha, gamma = 1 - fast**2 * slow, (1 - fast) ** 2 * (1 - slow)
        beta = 3 - 2 * fast - slow - alpha - gamma / 2
        beta = np.maximum(beta, 6 / (self._count + 1) / (self._count + 2))  # as a line's fit starts
        self._ahead, self._surprise = (alpha - 1) * surprise, surprise
        self.twist = self.twist + dt * acceleration + beta / span * surprise
        self._missed = self._missed + gamma / span**2 * surprise

    def change_model(self) -> None:
        """The model has come into use or gone out of it."""
        self._missed = np.zeros((2, 3))


class Bias(Copyable):
    """The steady difference between a velocity and the motion of its positions."""

    def __init__(self) -> None:
        self.value = [0.0, 0.0, 0.0]
        self._gap = [0.0, 0.0, 0.0]  # the measured position, less that from the velocity

    def update(self, moved: list[float], velocity: list[float], dt: float) -> None:
        """`velocity` is the mean that was reported while the position `moved`."""
        pole = math.exp(-_BIAS_BANDWIDTH * dt)
        gaps = [
            min(max(gap + step - (speed - bias) * dt, -_LEAP), _LEAP)
            for gap, step, speed, bias in zip(self._gap, moved, velocity, self.value, strict=True)
        ]
        self._gap = [pole**2 * gap for gap in gaps]
        self.value = [
            min(max(bias - (1 - pole) ** 2 / dt * gap, -_MOST_BIAS), _MOST_BIAS)
            for bias, gap in zip(self.value, gaps, strict=True)
        ]
