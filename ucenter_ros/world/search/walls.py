"""Planes between a plan and the map's cells: for each node, a few that face different ways."""

import math

import numpy as np

from ucenter_ros.world.distances import FAR
from ucenter_ros.world.kernels import (
    Point,
    apart,
    as_point,
    between,
    dot,
    helper,
    index,
    kernel,
    put_row,
    row_of,
    shifted,
    towards,
)
from ucenter_ros.world.mapping.field import Field, in_cells, nearest_cell
from ucenter_ros.world.search.space import Space, gaps

# A wall's columns: all that is clear has `normal . r >= touch`. The vehicle is now `present` from
# it, and the margin may yield by `give`, since the true surface may lie that far behind it.
NORMAL, TOUCH, PRESENT, GIVE = slice(0, 3), 3, 4, 5
COLUMNS = 6
_PROBES = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_ALIKE = 0.9  # cosine between two normals, of which the nearer wall serves for both


def no_walls(nodes: int, rows: int) -> np.ndarray:
    """Walls (nodes, rows, COLUMNS) that are far below."""
    found = np.empty((nodes, rows, COLUMNS))
    found[:] = 0.0, 0.0, 1.0, -FAR, FAR, 0.0
    return found


def walls(
    space: Space, plan: np.ndarray, reference: np.ndarray, origin: np.ndarray, rows: int
) -> np.ndarray:
    """Walls about the nodes of the last plan (n, 3), relative to an origin, nearest first.

    The reference is clear. Where the plan is not, or has gone round something on the other side,
    they stand about the point nearest to it that can be reached from the reference.
    """
    found, near = no_walls(len(plan), rows), np.empty((2 * len(_PROBES), COLUMNS + 1))
    _choose(
        space,
        np.array(plan, order="C"),
        np.array(reference, order="C"),
        as_point(origin),
        _PROBES,
        near,
        found,
    )
    return found


@kernel
def _choose(
    space: Space, path: np.ndarray, reference: np.ndarray, origin: Point, probes: np.ndarray,
    near: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    last, start = len(path) - 1, space.departure.start
    for n in range(last + 1):
        put_row(path, n, _reached(space, row_of(reference, n), row_of(path, n)))
    for n in range(last + 1):
        # A node answers for the flight to halfway to its neighbours.
        point = row_of(path, n)
        a = between(point, row_of(path, max(n - 1, 0)), 0.5)
        b = between(point, row_of(path, min(n + 1, last)), 0.5)
        count = 0
        for field in space.fields[:2]:
            for probe in range(len(probes) if field.cells else 0):
                foot = _foot(field, shifted(point, row_of(probes, probe), space.margin), point)
                if math.isnan(foot[0]):
                    continue
                ahead = dot(towards(a, b), shifted(foot, a, -1.0))
                passing = shifted(a, towards(a, b), min(max(ahead, 0.0), apart(a, b)))
                if apart(foot, passing) < 0.5 * space.margin:
                    passing = point
                if apart(foot, passing) < 1e-6:
                    continue
                normal = towards(foot, passing)
                put_row(near, count, normal)
                near[count, TOUCH] = dot(normal, shifted(foot, origin, -1.0))
                near[count, PRESENT], near[count, GIVE] = apart(foot, start), field.side
                near[count, COLUMNS] = apart(foot, passing)
                count += 1
        _keep_nearest(near[:count], found[n])


@helper
def _reached(space: Space, source: Point, wanted: Point) -> Point:
    """As far towards `wanted` as one gets without going deep into a margin."""
    length, done = apart(source, wanted), 0.0
    passage = gaps(space, source)[0]
    least = min(0.6 * space.margin, passage - 0.02)
    while done < length:
        onward = min(done + max(passage - least, 0.05), length)
        passage = gaps(space, between(source, wanted, onward / length))[0]
        if passage < least:
            return between(source, wanted, done / length)
        done = onward
    return wanted


@helper
def _foot(field: Field, probe: Point, point: Point) -> Point:
    """Of the cell nearest to a probe, the place nearest to a point; NaN if there is no cell."""
    cell = nearest_cell(field, *in_cells(field, probe))
    if cell[0] < 0:
        return math.nan, math.nan, math.nan
    own, foot = in_cells(field, point), (field.corner[0], field.corner[1], field.corner[2])
    for axis in range(3):
        direction = field.axes[0, axis], field.axes[1, axis], field.axes[2, axis]
        within = min(max(own[axis], cell[axis] - 0.5), cell[axis] + 0.5)
        foot = shifted(foot, direction, field.side * within)
    return foot


@helper
def _keep_nearest(near: np.ndarray, found: np.ndarray) -> None:
    """`near` has one more column, the distance, which is spoilt."""
    for row in range(len(found)):
        best, least = index(-1), math.inf
        for n in range(len(near)):
            if near[n, COLUMNS] < least:
                best, least = n, near[n, COLUMNS]
        if best < 0:
            return
        for column in range(COLUMNS):
            found[row, column] = near[best, column]
        for n in range(len(near)):
            if dot(row_of(near, n), row_of(near, best)) > _ALIKE:
                near[n, COLUMNS] = math.inf
