"""An obstacle's velocity, from the positions at which it is seen."""

import math
from typing import NamedTuple

from ucenter_ros.world.poses import Floats
from ucenter_ros.world.settings import ObstacleSettings

STILL = (0.0, 0.0, 0.0)
_MEMORY = 0.15  # s; both poles of the filter
_CREEP = 0.02  # m/s; anything slower stands still
_INSTANT = 2e-3  # s; sightings closer together than this say nothing of velocity


class Motion(NamedTuple):
    """The state of an alpha-beta filter."""

    time: float
    position: Floats
    velocity: Floats = STILL
    span: float = 0.0  # s since the first sighting

    @property
    def drift(self) -> Floats:
        """The velocity to predict with."""
        return self.velocity if math.hypot(*self.velocity) > _CREEP else STILL


def follow(last: Motion | None, time: float, seen: Floats, settings: ObstacleSettings) -> Motion:
    """The motion after one more sighting.

    The gains start as those of a least-squares line through all sightings, so that two give the
    velocity, and settle at those of a fading memory.
    """
    if last is None or abs(dt := time - last.time) > settings.velocity_timeout:
        return Motion(time, seen)
    if dt >= _INSTANT and last.velocity is STILL and seen == last.position:
        return Motion(time, seen, STILL, last.span + dt)
    if dt < _INSTANT:
        near = math.dist(seen, last.position) <= settings.max_speed * (abs(dt) + _MEMORY)
        return last if near else Motion(time, seen)
    expected = [p + v * dt for p, v in zip(last.position, last.velocity, strict=True)]
    if min(math.dist(seen, last.position), math.dist(seen, expected)) > settings.max_speed * dt:
        return Motion(time, seen)
    n, pole = 2 + last.span / dt, math.exp(-dt / _MEMORY)
    alpha = max(2 * (2 * n - 1) / (n * (n + 1)), 1 - pole**2)
    beta = max(6 / (n * (n + 1)), (1 - pole) ** 2)
    surprise = [s - e for s, e in zip(seen, expected, strict=True)]
    position = [e + alpha * s for e, s in zip(expected, surprise, strict=True)]
    velocity = [v + beta / dt * s for v, s in zip(last.velocity, surprise, strict=True)]
    if math.hypot(*velocity) > settings.max_speed:
        return Motion(time, seen)
    return Motion(time, position, velocity, last.span + dt)
