"""Spheres and endless vertical cylinders that cover the controller's solids, for the planner."""

import numpy as np

from ucenter_ros.world import distances
from ucenter_ros.world.solids import BOX, CYLINDER, ELLIPSOID

MAX_PIECES = 4096
_FINEST = 0.01  # m; a cover that sticks out less than this is not split again
_ROOM = 0.05  # m by which a cover may come nearer to the start than its solid does


def gaps(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Distances (M, n) from rows [x, y, z, radius, is_cylinder] to points (n, 3)."""
    offset = points - rows[:, None, :3]
    offset[rows[:, 4] != 0, :, 2] = 0.0
    return np.linalg.norm(offset, axis=-1) - rows[:, 3:4]


def cover(
    solids: np.ndarray,
    margins: np.ndarray,
    line: np.ndarray,
    slack: float,
    floor: float = -np.inf,
    columns: bool = True,
) -> np.ndarray:
    """Rows [x, y, z, radius, is_cylinder] that hold a `distances` table's solids and margins.

    A solid is halved, and halved again, while its cover holds an end of the line (n, 3), or sticks
    out by more than both `slack` and its distance from the line. A start that is within a
    solid's margin may be as deep in the cover's. Without `columns`, every row is a sphere.
    """
    finished = [np.zeros((0, 5))]
    excused = margins - np.clip(distances.distance(np, solids, line[0]) - _ROOM, 0, margins)
    while len(margins):
        rows, extents = _bounds(solids, line[[0, -1], 2], floor + margins, columns)
        bulge = rows[:, 3] - np.nanmin(extents, axis=0)
        rows[:, 3] += margins
        distance = gaps(rows, line)
        split = bulge > np.maximum(slack, distance.min(axis=1))
        split |= ((distance[:, 0] < -excused) | (distance[:, -1] < 0)) & (bulge > _FINEST)
        split &= sum(map(len, finished)) + len(rows) + split.sum() <= MAX_PIECES
        finished.append(rows[~split])
        solids = _halves(solids[:, split], np.nanargmax(extents[:, split], axis=0))
        margins, excused = np.tile(margins[split], 2), np.tile(excused[split], 2)
    return np.concatenate(finished)


def _bounds(
    solids: np.ndarray, heights: np.ndarray, grounded: np.ndarray, columns: bool
) -> tuple[np.ndarray, np.ndarray]:
    """One row for each solid, and its half extents (3, M), NaN along an endless axis.

    An upright solid that spans the heights of both ends is one to fly round, not over or under.
    One whose base is no higher than `grounded` has no way under it, and need only top them.
    """
    shape, center = solids[distances.SHAPE], solids[distances.CENTER]
    vertical = np.abs(solids[distances.ROTATION][6:]) > 1 - 1e-9
    reach = (solids[distances.HALF] * vertical).sum(axis=0)
    base, top = center[2] - reach, center[2] + reach
    column = (base < heights.min()) | (base <= grounded + _FINEST)
    column &= (heights.max() < top) & (reach > 0) & columns
    column &= (shape == BOX) | ((shape == CYLINDER) & vertical[2])
    endless = vertical & column
    half = np.where(endless, 0.0, solids[distances.HALF])
    radius = np.select(
        [shape == ELLIPSOID, shape == CYLINDER],
        [half.max(axis=0), np.hypot(half[:2].max(axis=0), half[2])],
        np.linalg.norm(half, axis=0),
    )
    return np.column_stack([*center, radius, column]), np.where(endless, np.nan, half)


def _halves(solids: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Each solid cut across one of its axes. A half that is no cylinder is taken as its box."""
    solids, each = solids.copy(), np.arange(len(axis))
    half = solids[distances.HALF]
    half[axis, each] /= 2
    solids[distances.SHAPE, (solids[distances.SHAPE] != CYLINDER) | (axis != 2)] = BOX
    shift = np.zeros_like(solids)
    directions = solids[distances.ROTATION].reshape(3, 3, len(axis))[:, axis, each]
    shift[distances.CENTER] = directions * half[axis, each]
    return np.hstack([solids - shift, solids + shift])
