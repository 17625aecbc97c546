"""What a problem can state: equalities, soft constraints, a free time, tables and substeps."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

from ucenter_ros.solver import (
    RK4,
    Ball,
    Box,
    Equality,
    FreeTime,
    Goal,
    Problem,
    Settings,
    Soft,
    Status,
    control,
    explain,
    solve,
    state,
)

pytestmark = pytest.mark.usefixtures("unoptimised")

N = 10
CEILING = np.where(np.arange(N + 1) < 5, 0.3, 9.0)
REFERENCE = np.linspace(0, 2, N)

# A point must keep to a parabola, under a ceiling that lifts, and pays for speeding.
BEAD = Problem(
    states=2,
    controls=2,
    horizon=N,
    dynamics=lambda x, u, k, p: x + u,
    cost=lambda x, u, k, p: (x[0] - jnp.asarray(REFERENCE)[k]) ** 2 + jnp.linalg.norm(u) ** 2,
    start=np.zeros(2),
    constraints=[
        Equality(state[:], lambda r, k, p: r[1] - r[0] ** 2 / 2),
        Box(state[0], upper=CEILING),
        Ball(control[:], 0.1, soft=Soft(linear=0.2, quadratic=1.0)),
    ],
)


def bead_cost(places):
    x = np.append(0, places)
    speed = np.hypot(np.diff(x), np.diff(x**2 / 2))
    over = np.maximum(speed - 0.1, 0)
    return ((x[:-1] - REFERENCE) ** 2 + speed**2 + 0.2 * over + over**2).sum()


@pytest.mark.parametrize(
    "settings", [Settings(), Settings(method="consensus", refine_after=None, attempts=1)]
)
def test_an_equality_a_table_and_a_soft_set_by_either_method(settings):
    """The guess has no control, where `norm(u)**2` has no derivative for JAX."""
    best = minimize(bead_cost, CEILING[1:] / 10, bounds=[(None, top) for top in CEILING[1:]])
    result = solve(BEAD, settings=settings)
    x = np.asarray(result.x, float)
    assert result.success and x[4, 0] == pytest.approx(0.3, abs=1e-3)
    assert x[:, 1] == pytest.approx(x[:, 0] ** 2 / 2, abs=1e-3)
    assert np.linalg.norm(result.u, axis=1).max() > 0.2 and result.residuals.violation < 1e-3
    assert float(result.cost) == pytest.approx(best.fun, rel=3e-3)


def test_the_least_time_and_its_bound():
    dash = Problem(
        states=2,
        controls=1,
        horizon=N,
        dynamics=RK4(lambda x, u, k, p: jnp.append(x[1], u), FreeTime(3.0, 0.1, lambda p: p[1])),
        cost=lambda x, u, k, p: 1.0,
        start=np.zeros(2),
        goal=Goal(state[:], lambda p: jnp.append(p[0], 0.0)),
        constraints=Box(control[:], -1.0, 1.0, name="the motor"),
    )
    result = solve(dash, np.array([4.0, 9.0]))
    assert result.success and result.x.shape == (N + 1, 2) and result.u.shape == (N, 1)
    assert [float(result.duration), float(result.cost)] == pytest.approx([4, 4], abs=3e-3)
    assert result.warm_start.shift(1).duration == result.duration

    hurried = solve(dash, np.array([4.0, 3.5]))
    assert hurried.status == Status.INFEASIBLE and hurried.duration <= 3.5
    words = explain(dash, np.array([4.0, 3.5]), hurried)
    assert "goal is missed" in words and "at node 10, state[0]" in words and "the motor" in words


def test_a_step_that_is_too_long_is_named_and_substeps_mend_it():
    lagging = Problem(
        states=3,
        controls=1,
        horizon=N,
        dynamics=RK4(lambda x, u, k, p: jnp.append(x[1:], (u - x[2]) / p), 0.1),
        cost=lambda x, u, k, p: u[0] ** 2,
        start=np.zeros(3),
        goal=Goal(state[:2], np.array([0.2, 0.0])),
        constraints=Box(control[:], -3.0, 3.0),
    )
    assert solve(lagging, 0.2).success
    for lag, substeps in ((0.02, 5), (0.005, 20)):
        result = solve(lagging, lag)
        assert result.status == Status.STEP_TOO_LONG
        advised = int(explain(lagging, lag, result).split("substeps=")[1][:-1])
        assert substeps <= advised <= 1.3 * substeps

    finer = dataclasses.replace(lagging, dynamics=RK4(lagging.dynamics.rate, 0.1, substeps=20))
    for lag in (0.02, 0.005):
        result = solve(finer, lag)
        motor, u = np.asarray(result.x[:, 2]), np.asarray(result.u[:, 0])
        assert result.success
        assert motor[1:] == pytest.approx(u + (motor[:-1] - u) * np.exp(-0.1 / lag), abs=1e-3)
