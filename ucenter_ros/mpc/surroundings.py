"""The obstacles as the device has them: the nearest, about an origin that follows the vehicle."""

import math
from typing import NamedTuple

import jax
import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.models.layout import Z
from ucenter_ros.mpc.half_spaces import CAPACITY, REACTION
from ucenter_ros.mpc.program import EMPTY_TABLE
from ucenter_ros.world import distances
from ucenter_ros.world.solids import NO_OBSTACLES, Obstacles

_RANGE = 4.0  # m from the origin at which a new one is taken, at the most
_SECONDS = 10.0  # or after this long, so that float32 holds the obstacles' motion
_STALE = 0.2  # of the distance to the nearest solid left out, after which they are chosen again
_FLAT = 0.7  # the least upward part of the normal of a surface that is ground
_GROUND_RANGE = 0.1  # m of flight, after which the ground is told from the obstacles anew


class Surroundings(NamedTuple):
    """`table` holds every solid within `known` of the origin, and serves within `range` of it."""

    origin: np.ndarray
    time: float
    obstacles: Obstacles
    table: jax.Array
    known: float
    range: float

    def safe_speed(self, margin: float, deceleration: float) -> float:
        """From which the vehicle can stop before any solid that the table lacks."""
        room, lead = max(self.known - self.range - margin, 0), deceleration * REACTION
        return math.sqrt(lead**2 + 2 * deceleration * room) - lead


def survey(
    last: Surroundings | None, time: float, position: np.ndarray, obstacles: Obstacles
) -> Surroundings:
    """The last if they still serve; otherwise those nearest the vehicle."""
    if (
        last is not None
        and last.obstacles is obstacles
        and 0 <= time - last.time < _SECONDS
        and math.dist(position.tolist(), last.origin.tolist()) < last.range
    ):
        return last
    solids, known, serves = distances.tabulate(obstacles, position, time), math.inf, _RANGE
    if solids.shape[1] > CAPACITY:
        # Where each could be within two seconds counts, so that a fast one is not left out.
        gaps = distances.distance(np, solids, np.zeros(3), refine=0)
        gaps -= 2 * np.linalg.norm(obstacles.velocity, axis=1)
        order = np.argsort(gaps)
        solids = solids[:, order[:CAPACITY]]
        known = gaps[order[CAPACITY]]
        serves = min(max(_STALE * known, 0.1), _RANGE)
    table = EMPTY_TABLE.copy()
    table[:, : solids.shape[1]] = solids
    return Surroundings(position.copy(), time, obstacles, jax.device_put(table), known, serves)


class Ground(Copyable):
    """The solids that stand still beneath the vehicle, which it may take off from and land on."""

    def __init__(self) -> None:
        self._last = NO_OBSTACLES, np.zeros(3), NO_OBSTACLES

    def without(self, obstacles: Obstacles, position: np.ndarray, time: float) -> Obstacles:
        """The other obstacles."""
        last, seen_from, kept = self._last
        if last is not obstacles or math.dist(position, seen_from) > _GROUND_RANGE:
            table = distances.tabulate(obstacles, position, time)
            upward = distances.normal(np, table, np.zeros(3))[Z]
            # An estimate may put a vehicle that stands on a thin floor inside it, or just below.
            touching = distances.distance(np, table, np.zeros(3)) < _GROUND_RANGE
            upward = np.where(touching, abs(upward), upward)
            keep = (upward < _FLAT) | obstacles.velocity.any(axis=1)
            kept = Obstacles(*(column[keep] for column in obstacles))
            self._last = obstacles, position.copy(), kept
        return kept
