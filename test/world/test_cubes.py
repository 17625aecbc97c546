"""Merged cubes fill the same space as the cubes did."""

import numpy as np
import pytest

from ucenter_ros.world.cubes import merged

SIDES = np.array([0.1, 0.2, 0.05])


def inside(points, centers, halves):
    return (abs(points[:, None] - centers) < halves).all(axis=2).any(axis=1)


@pytest.mark.parametrize("filled, step", [(0.1, 1), (0.6, 1), (0.95, 1), (0.6, 0.7), (0.9, 1.1)])
def test_the_union_is_kept(filled, step):
    rng = np.random.default_rng(0)
    centers = np.argwhere(rng.random((8, 8, 8)) < filled) * step * SIDES + (5e5, -3, 0.3)
    points = centers.min(axis=0) + rng.uniform(-1, 9, (3000, 3)) * SIDES
    boxes = merged(rng.permutation(np.vstack([centers, centers[:5]])), SIDES)
    assert (inside(points, *boxes) == inside(points, centers, SIDES / 2)).all()


def test_a_floor_in_float32_becomes_one_box():
    floor = np.mgrid[-3:12:0.1, -3:3:0.1, 0:1].reshape(3, -1).T.astype(np.float32)
    centers, halves = merged(floor.astype(float), np.full(3, 0.1))
    assert centers == pytest.approx(np.array([[4.45, -0.05, 0]]), abs=1e-4)
    assert halves == pytest.approx(np.array([[7.5, 3, 0.05]]), abs=1e-4)
