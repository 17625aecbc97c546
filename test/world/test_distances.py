"""Distances and planes, against dense samples of each solid's surface."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID
from ucenter_ros.sim.missions import solids
from ucenter_ros.world import distances

CENTER, VELOCITY = np.array([1.0, -2.0, 3.0]), np.array([0.5, 0.0, -0.25])
TURN = Rotation.from_rotvec([0.4, -0.9, 0.6]).as_matrix()
CASES = [
    (shape, half)
    for shape in (ELLIPSOID, CYLINDER, BOX)
    for half in ((1.0, 1.0, 1.0), (2.0, 0.4, 1.0), (0.1, 1.5, 2.0))
]


def gauge(shape, unit):
    """1 on the surface of the solid with unit half extents, and less inside."""
    if shape == CYLINDER:
        return np.maximum(np.linalg.norm(unit[:, :2], axis=1), abs(unit[:, 2]))
    return np.linalg.norm(unit, 2 if shape == ELLIPSOID else np.inf, axis=1)


def scene(shape, half, time):
    rays = np.random.default_rng(0).uniform(-1, 1, (60_000, 3))
    surface = (rays / gauge(shape, rays)[:, None] * half) @ TURN.T + CENTER + time * VELOCITY
    solid = solids([shape], [CENTER], [half], TURN[None], [VELOCITY])
    points = np.random.default_rng(1).uniform(-3, 3, (500, 3)) + CENTER + time * VELOCITY
    inside = gauge(shape, (points - CENTER - time * VELOCITY) @ TURN / half) < 1
    return distances.tabulate(solid, np.zeros(3), 0.0), surface, points, inside


@pytest.mark.parametrize(("shape", "half"), CASES)
def test_distance_matches_the_surface_and_never_overstates(shape, half):
    table, surface, points, inside = scene(shape, half, 2.0)
    sampled = cKDTree(surface).query(points)[0]
    found = distances.distance(np, table, points.T, 2.0)
    assert ((found < 0) == inside).all()
    assert found[~inside] == pytest.approx(sampled[~inside], abs=0.04)
    for refine in (0, 1, 3):
        assert (distances.distance(np, table, points.T, 2.0, refine) <= sampled + 1e-9).all()


@pytest.mark.parametrize(("shape", "half"), CASES)
def test_the_plane_touches_the_solid_at_the_distance(shape, half):
    table, surface, points, inside = scene(shape, half, 1.0)
    points = points[~inside][:100]
    normal = np.array(distances.normal(np, table, points.T, 1.0))
    touch = distances.support(np, table, normal, 1.0)
    assert touch == pytest.approx((surface @ normal).max(axis=0), abs=0.05)
    gap = distances.dot(normal, points.T) - touch
    assert gap == pytest.approx(distances.distance(np, table, points.T, 1.0, refine=0), abs=1e-6)


@pytest.mark.parametrize("shape", [ELLIPSOID, CYLINDER, BOX])
@pytest.mark.parametrize("size", [0.0, 1.0, 1e9])
def test_the_very_centre_has_a_way_out_in_float32(shape, size):
    table = distances.tabulate(solids([shape], [CENTER], [(size,) * 3]), CENTER, 0.0)
    table, centre = jnp.asarray(table), jnp.zeros(3)
    assert distances.distance(jnp, table, centre) < 0
    assert np.linalg.norm(distances.normal(jnp, table, centre)) == pytest.approx(1, abs=1e-3)
