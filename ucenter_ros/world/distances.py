"""Distances and separating planes for ellipsoids, cylinders and boxes, in NumPy or in JAX.

Solids are the columns of a table. Its first axis holds the fields below, a point's first axis
holds x, y and z, and all other axes broadcast. `xp` is numpy or jax.numpy.

A distance is that to a plane which touches the solid, so it never overstates the clearance.
"""

from types import ModuleType
from typing import Any

import numpy as np

from ucenter_ros.world.solids import BOX, ELLIPSOID, Obstacles

CENTER, VELOCITY, HALF, ROTATION, SHAPE = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 18), 18
FIELDS = 19
FAR = 1e6  # metres; bounds every length, so that squares fit float32
Vector = Any  # three arrays, or one array whose first axis has three entries


def tabulate(obstacles: Obstacles, origin: np.ndarray, time: float) -> np.ndarray:
    """The table (FIELDS, M) of the obstacles as they stand at `time`, relative to `origin`."""
    center = obstacles.center - origin + obstacles.velocity * (time - obstacles.stamp)[:, None]
    parts = (
        center.clip(-FAR, FAR),
        obstacles.velocity,
        obstacles.half.clip(1e-3, FAR),
        obstacles.rotation.reshape(-1, 9),
        obstacles.shape[:, None],
    )
    return np.concatenate(parts, axis=1).T


def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def unit(xp: ModuleType, vector: Vector) -> Vector:
    """The vector's direction; zero stays zero."""
    scale = 1 / xp.sqrt(dot(vector, vector) + 1e-30)
    return [part * scale for part in vector]


def distance(xp: ModuleType, solids: Any, point: Vector, time: Any = 0.0, refine: int = 3) -> Any:
    """Signed distance from the solids after `time`, negative inside.

    `refine` matters only for unequal round axes: less is faster, and understates the distance more.
    """
    gaps, _ = _gaps(xp, solids, _local(solids, point, time), refine)
    outside = xp.sqrt(sum(xp.maximum(gap, 0) ** 2 for gap in gaps))
    return outside + xp.minimum(_largest(xp, gaps), 0)


def normal(xp: ModuleType, solids: Any, point: Vector, time: Any = 0.0) -> Vector:
    """The unit normal of the plane that `distance` measures from when it does not refine."""
    p = _local(solids, point, time)
    gaps, radial = _gaps(xp, solids, p, 0)
    largest = _largest(xp, gaps)
    share = [xp.where(largest > 1e-6, xp.maximum(gap, 0), gap >= largest - 1e-4) for gap in gaps]
    own = unit(xp, [share[3] * radial[i] + xp.where(p[i] < 0, -1, 1) * share[i] for i in range(3)])
    rotation = solids[ROTATION]
    return [dot(rotation[3 * i : 3 * i + 3], own) for i in range(3)]


def support(xp: ModuleType, solids: Any, direction: Vector, time: Any = 0.0) -> Any:
    """The largest `direction . p` over each solid after `time`: where a plane touches it."""
    reach = [n * a for n, a in zip(_own_axes(solids, direction), solids[HALF], strict=True)]
    rounded = _round_axes(solids)
    curved = [xp.where(rounded[i], reach[i], 0) for i in range(3)]
    flat = sum(xp.where(rounded[i], 0, abs(reach[i])) for i in range(3))
    center = dot(direction, solids[CENTER]) + time * dot(direction, solids[VELOCITY])
    return center + xp.sqrt(dot(curved, curved)) + flat


def _own_axes(solids: Any, vector: Vector) -> Vector:
    return [dot(solids[ROTATION][i::3], vector) for i in range(3)]


def _local(solids: Any, point: Vector, time: Any) -> Vector:
    center, velocity = solids[CENTER], solids[VELOCITY]
    return _own_axes(solids, [point[i] - center[i] - time * velocity[i] for i in range(3)])


def _round_axes(solids: Any) -> Vector:
    return [solids[SHAPE] != BOX, solids[SHAPE] != BOX, solids[SHAPE] == ELLIPSOID]


def _largest(xp: ModuleType, gaps: list[Any]) -> Any:
    return xp.maximum(xp.maximum(gaps[0], gaps[1]), xp.maximum(gaps[2], gaps[3]))


def _gaps(xp: ModuleType, solids: Any, p: Vector, refine: int) -> tuple[list[Any], Vector]:
    """Distances beyond the three pairs of flat faces and the curved one, and the latter's normal.

    The nearest point of an ellipse with axes a has the normal p / (a^2 + t), where t is the root of
    |a p / (a^2 + t)| = 1. Newton's method on the reciprocal approaches it from below.
    """
    a, rounded = solids[HALF], _round_axes(solids)
    flat = [xp.where(rounded[i], -FAR, abs(p[i]) - a[i]) for i in range(3)]
    q = [xp.where(rounded[i], p[i], 0) for i in range(3)]
    q[0] = xp.where(abs(q[0]) < 1e-4, 1e-4, q[0])  # the very centre needs a way out too
    below = [a[i] * (abs(q[i]) - a[i]) for i in range(3)]
    t = xp.maximum(xp.maximum(below[0], below[1]), xp.maximum(below[2], 0))
    for _ in range(refine):
        inverse = [1 / (a[i] ** 2 + t) for i in range(3)]
        terms = [(a[i] * q[i] * inverse[i]) ** 2 for i in range(3)]
        size = terms[0] + terms[1] + terms[2]
        t = xp.maximum(t + (xp.sqrt(size) - 1) * size / (dot(terms, inverse) + 1e-30), 0)
    radial = unit(xp, [q[i] / (a[i] ** 2 + t) for i in range(3)])
    reach = [a[i] * radial[i] for i in range(3)]
    curved = dot(radial, p) - xp.sqrt(dot(reach, reach))
    return [*flat, xp.where(rounded[0], curved, -FAR)], radial
