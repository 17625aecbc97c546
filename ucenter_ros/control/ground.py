"""Leaving the ground and meeting it. Neither is assumed from a height: the ground may be a roof."""

import math

from ucenter_ros.copying import Copyable
from ucenter_ros.models.vehicle import GRAVITY

_SMOOTHING = 0.06  # s, of the climb rate
_RAMP = 4.0  # m/s^3 at which the thrust rises near the weight
_QUICK = 0.45  # of the weight, up to which it rises three times as fast
_MOST = 1.75  # of the weight
_RISEN, _RISING = 0.05, 0.25  # m and m/s that show a lift-off
_LIGHT, _VERY_LIGHT = 0.8, 0.5  # of the thrust that carries the vehicle
_CONTACT_SECONDS = 0.25


class Sink(Copyable):
    """The climb rate, smoothed."""

    def __init__(self) -> None:
        self.rate = 0.0

    def update(self, climb: float, dt: float) -> None:
        self.rate += (climb - self.rate) * -math.expm1(-dt / _SMOOTHING)


class Ramp(Copyable):
    """Raises the thrust until the vehicle rises. `lift` is thrust over mass, as it really acts."""

    def __init__(self, lift: float, height: float, most: float) -> None:
        self.lift, self._height, self._most = lift, height, min(most, _MOST * GRAVITY)
        self.spent = 0.0  # s at the most thrust

    def rises(self, height: float, climb: float, dt: float) -> bool:
        """Whether it has left the ground."""
        if self.lift > _QUICK * GRAVITY and climb > _RISING and height - self._height > _RISEN:
            return True
        if climb < _RISING / 2:  # on the ground, an estimate of height drifts
            self._height += (height - self._height) * -math.expm1(-dt / 0.3)
        rate = _RAMP * (3 if self.lift < _QUICK * GRAVITY else 1)
        self.lift = min(self.lift + rate * dt, self._most)
        self.spent += dt * (self.lift == self._most)
        return False

    def surplus(self, climb: float) -> float:
        """The acceleration that this ramp has reached by the time that it gives a climb rate."""
        return 0.0 if self.spent > 0.3 else math.sqrt(2 * _RAMP * climb)


class Contact(Copyable):
    """Suspects the ground when the thrust no longer carries the vehicle, yet it does not fall."""

    def __init__(self, carrying: float) -> None:
        self._carrying, self._for = carrying, 0.0

    def felt(self, lift: float, climb: float, speed: float, dt: float) -> bool:
        """`speed` is that of the descent that is asked for."""
        share = lift / self._carrying
        stopped = share < _LIGHT and climb > -0.6 * speed
        # After an impact, an estimator may go on reporting a descent.
        held = share < _VERY_LIGHT and climb > -speed - 0.1
        self._for = self._for + dt if stopped or held else 0.0
        if climb < -0.6 * speed and not held:
            self._carrying += (lift - self._carrying) * -math.expm1(-dt / 2)
        return self._for >= _CONTACT_SECONDS
