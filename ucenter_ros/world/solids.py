"""Obstacles as solids: ellipsoids, cylinders and boxes, which may move."""

from typing import NamedTuple

import numpy as np

ELLIPSOID, CYLINDER, BOX = range(3)


class Obstacles(NamedTuple):
    """M solids in the odometry's frame. Each is at `center` at the time `stamp`."""

    shape: np.ndarray  # (M,) ELLIPSOID, CYLINDER (about its own z axis) or BOX
    center: np.ndarray  # (M, 3)
    half: np.ndarray  # (M, 3) half extents along its own axes
    rotation: np.ndarray  # (M, 3, 3) from its own axes to the world's
    velocity: np.ndarray  # (M, 3)
    stamp: np.ndarray  # (M,) seconds on the odometry's clock


NO_OBSTACLES = Obstacles(
    np.zeros(0, int), np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 3, 3)), np.zeros((0, 3)),
    np.zeros(0),
)  # fmt: skip
