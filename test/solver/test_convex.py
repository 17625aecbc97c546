"""Both methods against Clarabel, on random convex problems with active constraints."""

import dataclasses

import clarabel
import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from ucenter_ros.solver import (
    Ball,
    Box,
    Cone,
    Goal,
    HalfSpace,
    Inequality,
    Problem,
    Settings,
    control,
    solve,
    solve_scenarios,
    state,
)

pytestmark = pytest.mark.usefixtures("unoptimised")

NX, NU, N = 3, 2, 6
BOUND, RADIUS, ANGLE, APEX, AXIS = 0.6, 0.7, 0.6, np.array([-2.0, 0, 0]), np.array([1.0, 0, 0])


def cost(x, u, k, p):
    z = jax.numpy.concatenate([x, u])
    return z @ p["hessian"] @ z / 2 + p["gradient"][k] @ z


PROBLEM = Problem(
    states=NX,
    controls=NU,
    horizon=N,
    dynamics=lambda x, u, k, p: p["a"] @ x + p["b"] @ u + p["drift"],
    cost=cost,
    terminal_cost=lambda x, p: x @ x / 2,
    start=lambda p: p["start"],
    goal=Goal(state[1], 0.1),
    constraints=[
        Box(control[:], -BOUND, BOUND),
        Ball(control[:], RADIUS),
        Cone(state[:], AXIS, ANGLE, APEX),
        HalfSpace(state[0] + control[1], lambda k, p: p["normal"][k], 0.5),
        Inequality(state[2], lambda y, k, p: y[0] - 0.4),
    ],
)
EXACT = Settings(
    scp_iterations=12, admm_iterations=2000, admm_tolerance=1e-10, rho=1.0, rho_final=1.0,
    rho_goal=5.0, back_off=0.0, optimality=1e-9, tolerance=1e-5, attempts=1,
)  # fmt: skip


def draw(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(NX + NU, NX + NU))
    return {
        "a": 0.8 * np.eye(NX) + 0.1 * rng.normal(size=(NX, NX)),
        "b": rng.normal(size=(NX, NU)),
        "drift": 0.03 * rng.normal(size=NX),
        "hessian": 0.1 * root @ root.T + 0.2 * np.eye(NX + NU),
        "gradient": 2 * rng.normal(size=(N, NX + NU)),
        "normal": rng.normal(size=(N, 2)),
        "start": 0.1 * rng.normal(size=NX),
    }


def reference(scenarios, shared_steps=0):
    """The optimal controls (K, N, NU), and which constraints are active."""
    size = N * (NX + NU) + NX
    unit = np.eye(len(scenarios) * size).reshape(len(scenarios), size, -1)
    xs, us = ([[own[k * (NX + NU) :][part] for k in range(N + 1)] for own in unit]
              for part in (slice(NX), slice(NX, NX + NU)))  # fmt: skip
    zero, positive = clarabel.ZeroConeT, clarabel.NonnegativeConeT
    second_order, rows = clarabel.SecondOrderConeT, []  # name, cone, A, b: b - A z is in the cone
    for p, x, u in zip(scenarios, xs, us, strict=True):
        rows += [("", zero, x[0], p["start"]), ("", zero, x[N][1:2], [0.1])]
        for k in range(N):
            slope = np.array([np.tan(ANGLE), 1, 1])
            rows += [
                ("", zero, x[k + 1] - p["a"] @ x[k] - p["b"] @ u[k], p["drift"]),
                ("box", positive, np.vstack([u[k], -u[k]]), [BOUND] * 2 * NU),
                ("ball", second_order, np.vstack([0 * u[k][0], u[k]]), [RADIUS, 0, 0]),
                ("cone", second_order, -slope[:, None] * x[k + 1], -slope * APEX),
                ("half", positive, p["normal"][k : k + 1] @ [x[k][0], u[k][1]], [0.5]),
                ("inequality", positive, x[k + 1][2:], [0.4]),
            ]
            if k < shared_steps and u is not us[0]:
                rows.append(("shared", zero, u[k] - us[0][k], [0] * NU))
    hessian = block_diag(*(h for p in scenarios for h in [p["hessian"]] * N + [np.eye(NX)]))
    gradient = np.concatenate([np.append(p["gradient"], np.zeros(NX)) for p in scenarios])
    options = clarabel.DefaultSettings()
    options.verbose = False
    answer = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(hessian)), gradient,
        sparse.csc_matrix(np.vstack([row[2] for row in rows])),
        np.concatenate([row[3] for row in rows], dtype=float),
        [cone(len(b)) for _, cone, _, b in rows], options,
    ).solve()  # fmt: skip
    assert answer.status == clarabel.SolverStatus.Solved
    names = [name for name, _, _, b in rows for _ in b]
    active = {name for name, dual in zip(names, answer.z, strict=True) if abs(dual) > 1e-3}
    return np.array([u[:N] for u in us]) @ answer.x, active - {""}


@pytest.mark.parametrize("method", ["riccati", "consensus"])
def test_one_problem(method, float64):
    seen = set()
    for seed in range(12):
        result = solve(PROBLEM, draw(seed), dataclasses.replace(EXACT, method=method))
        (controls,), active = reference([draw(seed)])
        seen |= active
        assert result.success and result.u.dtype == np.float64
        assert np.asarray(result.u) == pytest.approx(controls, abs=3e-4)
    assert seen == {"box", "ball", "cone", "half", "inequality"}


@pytest.mark.parametrize("method, common", [("riccati", False), ("consensus", True)])
def test_scenarios_in_float32(method, common):
    """With linear dynamics, a model that the scenarios have in common is exact."""
    settings = dataclasses.replace(
        EXACT,
        method=method,
        common_model=common,
        admm_tolerance=1e-7,
        tolerance=1e-4,
        optimality=1e-5,
    )
    for seed in range(4):
        own = ("drift", "gradient") if common else ("drift", "gradient", "a", "hessian")
        others = [draw(100 + 5 * seed + k) for k in range(5)]
        scenarios = [draw(seed) | {name: other[name] for name in own} for other in others]
        params = {name: np.array([p[name] for p in scenarios]) for name in own}
        params = {name: value[None] for name, value in draw(seed).items()} | params
        result = solve_scenarios(PROBLEM, params, settings, shared_steps=2)
        controls, active = reference(scenarios, shared_steps=2)
        assert result.success.all() and "shared" in active and len(active) > 3
        assert np.asarray(result.u) == pytest.approx(controls, abs=3e-3)
        assert np.ptp(np.asarray(result.u[:, :2]), axis=0).max() < 1e-6
