"""How far rays get among solids and cubes."""

import math

import numpy as np

from ucenter_ros.sim.worlds.cubes import Cubes
from ucenter_ros.world import distances
from ucenter_ros.world.kernels import Point, as_point, dot, helper, kernel, row_of
from ucenter_ros.world.search.space import extents
from ucenter_ros.world.solids import BOX, CYLINDER, Obstacles

_SECTORS = 180  # of azimuth; a ray is tried only against the solids that reach into its own


def ranges(
    origin: np.ndarray, directions: np.ndarray, furthest: float, obstacles: Obstacles,
    cubes: Cubes | None, ground: float | None,
) -> np.ndarray:  # fmt: skip
    """Along unit directions (n, 3), to the first surface; infinite beyond `furthest`."""
    found = np.full(len(directions), float(furthest))
    if ground is not None and origin[2] > ground:
        found = np.minimum(found, (origin[2] - ground) / np.maximum(-directions[:, 2], 1e-12))
    if len(obstacles.shape):
        _among_solids(origin, directions, furthest, obstacles, found)
    if cubes is not None:
        occupied, corner = cubes.grid
        _march(occupied, as_point((origin - corner) / cubes.side), cubes.side, directions, found)
    found[found >= furthest] = np.inf
    return found


def _among_solids(
    origin: np.ndarray, directions: np.ndarray, furthest: float, obstacles: Obstacles,
    found: np.ndarray,
) -> None:  # fmt: skip
    bound = furthest + np.sqrt(np.einsum("mi,mi->m", obstacles.half, obstacles.half))
    chosen = np.flatnonzero(np.abs(obstacles.center[:, 0] - origin[0]) <= bound)
    obstacles = Obstacles(*(column[chosen] for column in obstacles))
    table = distances.tabulate(obstacles._replace(velocity=0 * obstacles.velocity), origin, 0.0)
    low, high = extents(table)
    near = np.linalg.norm(np.maximum(np.maximum(low, -high), 0), axis=0) < furthest
    table, low, high = table[:, near], low[:, near], high[:, near]
    corners = np.array([x + 1j * y for x in (low[0], high[0]) for y in (low[1], high[1])])
    middle = corners.mean(axis=0) + 1e-9
    width = np.abs(np.angle(corners / middle)).max(axis=0) + math.pi / _SECTORS
    width[((low[:2] <= 0) & (high[:2] >= 0)).all(axis=0)] = 2 * math.pi
    sectors = (np.arange(_SECTORS) + 0.5) * (2 * math.pi / _SECTORS) - math.pi
    apart = np.abs((sectors[:, None] - np.angle(middle) + math.pi) % (2 * math.pi) - math.pi)
    within = apart <= width
    begins = np.append(0, within.sum(axis=1).cumsum())
    members = np.nonzero(within)[1].copy()
    # In each solid's own axes and half extents, where it is a unit ball, cylinder or cube.
    into = table[distances.ROTATION].reshape(3, 3, -1) / table[distances.HALF]
    into = np.ascontiguousarray(into.transpose(2, 1, 0))
    starts = np.ascontiguousarray(np.einsum("mij,jm->mi", into, -table[distances.CENTER]))
    _intersect(table[distances.SHAPE].copy(), into, starts, begins, members, directions, found)


@kernel
def _intersect(
    shapes: np.ndarray, into: np.ndarray, starts: np.ndarray, begins: np.ndarray,
    members: np.ndarray, directions: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    for n in range(len(directions)):
        ray = row_of(directions, n)
        sector = int((math.atan2(ray[1], ray[0]) + math.pi) / (2 * math.pi) * _SECTORS) % _SECTORS
        for m in members[begins[sector] : begins[sector + 1]]:
            x, y, z = into[m, 0], into[m, 1], into[m, 2]
            own = (
                x[0] * ray[0] + x[1] * ray[1] + x[2] * ray[2],
                y[0] * ray[0] + y[1] * ray[1] + y[2] * ray[2],
                z[0] * ray[0] + z[1] * ray[1] + z[2] * ray[2],
            )
            found[n] = min(found[n], _entry(shapes[m], row_of(starts, m), own))


@helper
def _entry(shape: float, start: Point, ray: Point) -> float:
    """Where a ray enters the unit solid: within its round axes and its flat ones at once."""
    enter, leave = 0.0, math.inf
    flat_from = 0 if shape == BOX else 2 if shape == CYLINDER else 3
    if flat_from:
        kept = 1.0 if flat_from == 3 else 0.0
        p, d = (start[0], start[1], kept * start[2]), (ray[0], ray[1], kept * ray[2])
        a, b = dot(d, d) + 1e-30, dot(p, d)
        square = b * b - a * (dot(p, p) - 1)
        if square < 0:
            return math.inf
        enter, leave = max((-b - math.sqrt(square)) / a, 0.0), (-b + math.sqrt(square)) / a
    for axis in range(flat_from, 3):
        scale = 1 / (ray[axis] + 1e-30)
        first, second = (-1 - start[axis]) * scale, (1 - start[axis]) * scale
        enter, leave = max(enter, min(first, second)), min(leave, max(first, second))
    return enter if enter <= leave else math.inf


@kernel
def _march(
    occupied: np.ndarray, start: Point, side: float, directions: np.ndarray, found: np.ndarray
) -> None:
    """From each cell's wall to the next. `start` is in cells."""
    width, depth, height = occupied.shape
    for n in range(len(directions)):
        ray, done = row_of(directions, n), 0.0
        while done * side < found[n]:
            at = start[0] + done * ray[0], start[1] + done * ray[1], start[2] + done * ray[2]
            i, j, k = math.floor(at[0]), math.floor(at[1]), math.floor(at[2])
            if 0 <= i < width and 0 <= j < depth and 0 <= k < height and occupied[i, j, k]:
                found[n] = done * side
                break
            step = math.inf
            for axis in range(3):
                within = at[axis] - math.floor(at[axis])
                step = min(
                    step, (1 - within if ray[axis] > 0 else within) / (abs(ray[axis]) + 1e-30)
                )
            done += step + 1e-6
