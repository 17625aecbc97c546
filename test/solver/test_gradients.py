"""Derivatives through `solve`, against finite differences of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ucenter_ros.models import quadrotor
from ucenter_ros.solver import (
    RK4,
    Ball,
    Box,
    Goal,
    Inequality,
    Problem,
    Settings,
    Soft,
    control,
    solve,
    state,
)

pytestmark = pytest.mark.usefixtures("unoptimised")

# A puck with drag rounds a post. Every constraint is active, and a parameter enters each part.
PUCK = Problem(
    states=4,
    controls=2,
    horizon=12,
    dynamics=RK4(lambda x, u, k, p: jnp.append(x[2:], u - p[0] * x[2:] ** 3), 0.25),
    cost=lambda x, u, k, p: p[1] * (u**2).sum() + x[1] ** 2,
    start=lambda p: jnp.zeros(4).at[1].set(p[2]),
    goal=Goal(state[:], lambda p: jnp.zeros(4).at[0].set(p[3])),
    constraints=[
        Ball(control[:], lambda k, p: p[4]),
        Inequality(state[:2], lambda r, k, p: p[5] - jnp.linalg.norm(r - jnp.array([1.5, -0.2]))),
        Box(state[2], upper=lambda k, p: p[6]),
        Box(state[3], lower=-0.1, soft=Soft(quadratic=lambda k, p: p[7])),
    ],
)
USUAL = np.array([0.1, 0.5, 0.1, 3.0, 1.75, 0.6, 1.45, 2.0])


def test_gradients_agree_with_finite_differences_at_active_constraints(float64):
    def figures(p):
        result = solve(PUCK, p, Settings(stationarity=1e-9, tolerance=1e-9))
        values = jnp.stack([result.cost, (result.x**2).sum() + result.u[3, 1]])
        return values, (values, result)

    with_gradients = jax.jit(jax.jacrev(figures, has_aux=True))
    gradients, (_, result) = with_gradients(USUAL)
    assert result.success and all(abs(dual).max() > 1e-2 for dual in result.duals)
    more, less = (
        np.array([with_gradients(USUAL + step)[1][0] for step in sign * 1e-4 * np.eye(len(USUAL))])
        for sign in (1, -1)
    )
    assert np.asarray(gradients) == pytest.approx((more - less).T / 2e-4, rel=0.01, abs=1e-4)

    gradients, (_, hopeless) = with_gradients(USUAL * [1, 1, 1, 9, 1, 1, 1, 1])
    assert not hopeless.success and np.isnan(gradients).all()


@pytest.mark.parametrize("ahead", [0.05, 0.6])  # the nearest point is in the stretch, or its end
def test_the_quadrotors_clearance_has_its_true_curvature(float64, ahead):
    sphere = quadrotor.Obstacles(np.array([ahead, 1.0, 0.3]), 0.9, np.False_)
    params = quadrotor.Params(np.zeros(13) - 5, np.zeros(3))
    clearance = quadrotor.problem().constraints[1]

    def depth(y):
        return clearance.excess(y, 20, params, (sphere, quadrotor.NO_FLOOR))

    y, slope = np.array([0, 0, 0, 2, 0.1, 0.0]), jax.jit(jax.grad(depth))
    expected = np.array([slope(y + step) - slope(y - step) for step in 1e-6 * np.eye(6)]) / 2e-6
    assert np.asarray(jax.jit(jax.hessian(depth))(y)) == pytest.approx(expected, abs=1e-5)
    assert abs(expected).max() > 0.1
