"""Every projection: it lands in its set, leaves the set's points alone, and is the nearest."""

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ucenter_ros.models import mars
from ucenter_ros.solver import Ball, Box, Cone, HalfSpace
from ucenter_ros.solver.constraints import norm
from ucenter_ros.solver.mirrors import soft

number = st.floats(-10, 10).map(lambda value: round(value, 3))
vector = st.tuples(number, number, number).map(np.array)
direction = vector.filter(lambda v: np.linalg.norm(v) > 0.1)
size = st.floats(0, 5).map(lambda value: round(value, 3))
width = st.tuples(*[size | st.just(np.inf)] * 3).map(np.array)
SETS = {
    Box: st.tuples(vector, width, width).map(lambda box: (box[0] - box[1], box[0] + box[2])),
    Ball: st.tuples(size, vector),
    Cone: st.tuples(direction, st.floats(0.01, np.pi / 2 - 1e-6), vector),
    HalfSpace: st.tuples(direction, number),
}
# Written apart from the package's own `slack`.
EXCESS = {
    Box: lambda y, lower, upper: max(*(lower - y), *(y - upper)),
    Ball: lambda y, radius, center: np.linalg.norm(y - center) - radius,
    Cone: lambda y, axis, angle, apex: (
        np.cos(angle) * np.linalg.norm(y - apex) - axis @ (y - apex) / np.linalg.norm(axis)
    ),
    HalfSpace: lambda y, normal, offset: (normal @ y - offset) / np.linalg.norm(normal),
}
PROJECT = {kind: jax.jit(kind.project) for kind in SETS}
SLACK = {kind: jax.jit(kind.slack) for kind in SETS}


@pytest.mark.parametrize("kind", SETS)
@given(st.data(), vector, vector)
def test_a_convex_projection(kind, data, y, other):
    values = data.draw(SETS[kind])
    nearest, member = (np.asarray(PROJECT[kind](point, *values), float) for point in (y, other))
    assert EXCESS[kind](nearest, *values) < 1e-4
    assert PROJECT[kind](nearest, *values) == pytest.approx(nearest, abs=1e-4)
    # Only the nearest point sees the whole set at an obtuse angle from y.
    assert (y - nearest) @ (member - nearest) < 1e-3
    excess = EXCESS[kind](y, *values)
    if abs(excess) > 1e-3:
        assert (np.min(SLACK[kind](y, *values)) < 0) == (excess > 0)
    if excess < 0:
        assert nearest == pytest.approx(y, abs=1e-4)


@given(vector, size, size)
def test_a_soft_projection_minimises_the_penalised_distance(y, radius, reach):
    def objective(m):
        outside = np.maximum(np.linalg.norm(m, axis=-1) - radius, 0)
        return reach * outside + ((m - y) ** 2).sum(axis=-1) / 2

    found = np.asarray(soft(lambda s: Ball.project(s, radius, 0.0), reach, norm)(y), float)
    others = found + np.random.default_rng(0).normal(0, 0.2, (200, 3))
    assert objective(found) <= objective(others).min() + 1e-4


def thrusts():
    size, tilt, turn = np.meshgrid(
        np.linspace(mars.MIN_THRUST, mars.MAX_THRUST, 30),
        np.linspace(0, mars.GIMBAL, 10),
        np.linspace(0, 2 * np.pi, 60),
    )
    unit = np.cos(tilt), np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn)
    return (size * unit).reshape(3, -1).T


THRUSTS, NEAREST_THRUST = thrusts(), jax.jit(mars.nearest_thrust)


@given(vector, st.sampled_from([0.0, 0.05, 1.0]), st.sampled_from([0.05, 0.3]))
def test_the_nearest_thrust(y, sideways, scale):
    y = y * (1, sideways, sideways) * scale
    found = np.asarray(NEAREST_THRUST(y), float)
    length = np.linalg.norm(found)
    assert mars.MIN_THRUST - 1e-5 < length < mars.MAX_THRUST + 1e-5
    assert found[0] > np.cos(mars.GIMBAL) * length - 1e-5
    assume(y[0] >= 0 or y[1:].any())  # straight backwards, a whole ring is nearest
    assert np.linalg.norm(found - y) <= np.linalg.norm(THRUSTS - y, axis=1).min() + 1e-5
