"""From a lattice's zigzag to a route that can be flown fast: shortcuts, then an elastic band.

The band lowers the integral of 1 + crowding + stiffness * curvature^2 along the route, by
Gauss-Newton steps on evenly spaced points.
"""

import math

import numpy as np

from ucenter_ros.routines import solve_banded
from ucenter_ros.world.kernels import index, kernel, row_of
from ucenter_ros.world.search.lattice import GIVE
from ucenter_ros.world.search.space import ROOM, ROOM_COST, SNUG, SNUG_COST, Space, leg_cost, probe

SPACING = 0.35  # m between the points of a band
_STEPS = 6
_STRIDE = 0.25  # m that a point may move in one step
_STIFFNESS = 0.3  # m^2 for each m/s of cruise
_FIXED = 1e9


def arcs(points: np.ndarray) -> np.ndarray:
    """The distance along a route to each of its points."""
    legs = points[1:] - points[:-1]
    return np.concatenate([[0.0], np.sqrt((legs * legs).sum(axis=1)).cumsum()])


def along(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The places at these distances along a route."""
    known = arcs(points)
    return np.column_stack([np.interp(wanted, known, points[:, axis]) for axis in range(3)])


def cost(space: Space, points: np.ndarray, give: float = 2 * GIVE) -> float:
    """The tolls of a route; infinite if it is shut."""
    return _cost(space, np.ascontiguousarray(points), give)


def shortened(space: Space, points: np.ndarray) -> np.ndarray:
    """The route without the corners that a cheaper straight leg can leave out."""
    kept = np.zeros(len(points), np.bool_)
    _shorten(space, np.ascontiguousarray(points), np.zeros(len(points)), kept)
    return points[kept]


def relaxed(space: Space, points: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
    """A smooth route between the same ends, and its cost. It may mend one that is just shut."""
    length = arcs(points)[-1]
    best = points, cost(space, points)
    if length < 2 * SPACING:
        return best
    worth = 1.1 * best[1] + 0.5  # a smooth route is worth a little length
    count = math.ceil(length / SPACING) + 1
    bands = [along(points, np.linspace(0, length, count))]
    for _ in range(_STEPS):
        band = _stepped(space, bands[-1], length / (count - 1))
        band[1:-1] = band[1:-1].clip(*bounds)
        bands.append(band)
    for band in bands[::-2]:
        tolls = cost(space, band)
        if tolls < worth and _blindness(space, band, tolls) <= max(_blindness(space, *best), 1.0):
            return band, tolls
    return best


def _blindness(space: Space, points: np.ndarray, tolls: float) -> float:
    """The part of the tolls for climbs out of view, which the band knows nothing of."""
    if not space.by_sight or tolls == math.inf:
        return 0.0 if tolls < math.inf else math.inf
    return tolls - cost(space._replace(by_sight=False), points)


def _stepped(space: Space, band: np.ndarray, spacing: float) -> np.ndarray:
    _, surface, away = probe(space, band, gradient=True)
    roomy = np.maximum(space.margin + ROOM - surface, 0)
    snug = np.maximum(space.margin + SNUG - surface, 0)
    force = (2 * spacing * (ROOM_COST * roomy + SNUG_COST * snug))[:, None] * away
    held = 2 * spacing * (ROOM_COST * (roomy > 0) + SNUG_COST * (surface < space.margin + 2 * SNUG))

    tension, stiffness = 1 / spacing, 2 * _STIFFNESS * space.departure.cruise / spacing**3
    bends = band[:-2] - 2 * band[1:-1] + band[2:]
    force[1:-1] += (tension + 2 * stiffness) * bends
    force[:-2] -= stiffness * bends
    force[2:] -= stiffness * bends
    matrix = np.empty((3, len(band)))
    matrix[0] = held + 2 * tension + 6 * stiffness
    matrix[1], matrix[2] = -tension - 4 * stiffness, stiffness
    matrix[0, [1, -2]] -= stiffness
    matrix[0, [0, -1]] = _FIXED

    # The band leaves in the direction in which the vehicle flies, the more so the faster it is.
    velocity = np.array(space.departure.velocity)
    if (speed := velocity @ (band[1] - band[0]) / spacing) > 0.1:
        weight = stiffness * min(speed / space.departure.cruise, 1.0) ** 2
        force[1] += weight * (band[0] + spacing * velocity / math.hypot(*velocity) - band[1])
        matrix[0, 1] += weight

    move = solve_banded(matrix, force)
    move[[0, -1]] = 0
    return band + move * (_STRIDE / np.maximum(np.linalg.norm(move, axis=1), _STRIDE))[:, None]


@kernel
def _cost(space: Space, points: np.ndarray, give: float) -> float:
    total = 0.0
    for n in range(1, len(points)):
        total += leg_cost(space, row_of(points, n - 1), row_of(points, n), give)
    return total


@kernel
def _shorten(space: Space, points: np.ndarray, spent: np.ndarray, kept: np.ndarray) -> None:
    last = len(points) - 1
    for n in range(last):
        spent[n + 1] = spent[n] + leg_cost(
            space, row_of(points, n), row_of(points, n + 1), math.inf
        )
    corner = index(0)
    kept[0] = True
    while corner < last:
        reached, tried, misses = corner + 1, corner + 1, 0
        while tried < last and misses < 3:
            tried = min(tried + 1 + (tried - corner) // 4, last)
            direct = leg_cost(space, row_of(points, corner), row_of(points, tried), GIVE)
            misses += 1
            if direct <= spent[tried] - spent[corner] + 1e-6:
                reached, misses = tried, 0
        corner = reached
        kept[corner] = True
