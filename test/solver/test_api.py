"""The public API on a small nonlinear problem: a pendulum with a weak motor."""

import dataclasses
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ucenter_ros import runtime
from ucenter_ros.errors import InputError
from ucenter_ros.solver import (
    RK4,
    BatchSolver,
    Box,
    Cone,
    FreeTime,
    Goal,
    Inequality,
    Problem,
    Settings,
    Soft,
    Status,
    WarmStart,
    control,
    explain,
    fast_jit,
    solve,
    solve_batch,
    solve_scenarios,
    state,
)

pytestmark = pytest.mark.usefixtures("unoptimised")

PENDULUM = Problem(
    states=2,
    controls=1,
    horizon=20,
    dynamics=RK4(lambda x, u, k, p: jnp.stack([x[1], u[0] - jnp.sin(x[0])]), dt=0.2),
    # Not convex, with a cross term, and NaN for a negative weight.
    cost=lambda x, u, k, p: jnp.sqrt(p["weight"]) * u[0] ** 2 + 0.1 * jnp.cos(x[0] + u[0]),
    start=lambda p: p["start"],
    goal=Goal(state[:], lambda p: jnp.stack([p["angle"], 0.0])),
    constraints=[Box(control[0], lambda k, p: -p["motor"], lambda k, p: p["motor"])],
)
SETTINGS = Settings(history=True)


def case(**changes):
    usual = {"start": [0.0, 0.0], "angle": 2.0, "motor": 1.2, "weight": 1.0}
    return {name: np.float32(value) for name, value in (usual | changes).items()}


def batch(*cases):
    return jax.tree.map(lambda *values: np.array(values), *cases)


def test_a_solved_plan_obeys_the_dynamics_and_the_bounds():
    result = solve(PENDULUM, case(motor=0.8), SETTINGS)
    x, u = np.asarray(result.x, float), np.asarray(result.u, float)
    ends = x[:-1].copy()
    for _ in range(2000):
        ends += 1e-4 * np.column_stack([ends[:, 1], u[:, 0] - np.sin(ends[:, 0])])
    assert result.success and result.x.dtype == np.float32
    assert abs(ends - x[1:]).max() < 1e-3 and x[-1] == pytest.approx([2, 0], abs=1e-3)
    assert 0.79 < abs(u).max() <= np.float32(0.8)
    assert float(result.cost) == pytest.approx(
        (u[:, 0] ** 2 + 0.1 * np.cos(x[:-1, 0] + u[:, 0])).sum()
    )
    recorded = np.asarray(result.history.cost)
    assert recorded[result.iterations - 1] == result.cost
    assert np.isnan(recorded[result.iterations :]).all()


def test_new_parameters_and_settings_compile_nothing():
    first = solve(PENDULUM, case(), SETTINGS)
    with runtime.count_compilations() as compilations:
        second = solve(PENDULUM, case(angle=1.0), dataclasses.replace(SETTINGS, rho=3.0))
        costs = float(first.cost), float(second.cost)
    assert compilations.count == 0 and costs[1] < costs[0]


@pytest.mark.parametrize(
    "changes, status, named",
    [
        ({"angle": np.nan}, Status.INVALID_INPUT, "params['angle'] is NaN"),
        ({"start": [np.inf, 0]}, Status.INVALID_INPUT, "start is inf at node 0, state[0]"),
        ({"motor": -1}, Status.INVALID_INPUT, "cross or are NaN at node 0, control[0]"),
        ({"motor": 0.05}, Status.INFEASIBLE, "goal is missed by 1.9 at node 20, state[0]"),
        ({"weight": -1}, Status.NUMERICAL_FAILURE, "at the guess, cost is nan at node 0"),
    ],
)
def test_each_failure_has_its_status_and_its_place(changes, status, named):
    result = solve(PENDULUM, case(**changes), SETTINGS)
    assert result.status == status and not result.success and status.message
    assert named in explain(PENDULUM, case(**changes), result)
    if status != Status.INVALID_INPUT:
        assert abs(np.asarray(result.u)).max() <= case(**changes)["motor"]


def test_a_warm_start_continues_under_the_callers_jit():
    cold = solve(PENDULUM, case(), SETTINGS)
    once = jax.jit(lambda p, warm: solve(PENDULUM, p, Settings(scp_iterations=1, attempts=1), warm))
    assert cold.iterations > 2 and once(case(), cold.warm_start).success
    moved = once(case(angle=1.0), cold.warm_start)
    assert moved.status == Status.ITERATION_LIMIT and moved.residuals.defect > 1e-3


def test_a_warm_start_shifts_by_a_fraction_and_holds_its_end():
    line = jnp.arange(4.0)[:, None]
    later = WarmStart(line, line[:3], (2 * line,)).shift(1.25)
    assert np.ravel(later.x) == pytest.approx([1.25, 2.25, 3, 3])
    assert np.ravel(later.u) == pytest.approx([1.25, 2, 2])
    assert np.ravel(later.duals[0]) == pytest.approx([2.5, 4.5, 6, 6])


def test_a_problem_has_one_answer_in_any_batch():
    cases = [case(angle=angle) for angle in np.linspace(-2, 2, 70)]
    cases[3], cases[40] = case(angle=np.nan), case(motor=0.05)
    solver, counts = BatchSolver(PENDULUM, workers=2), []
    whole = solver.solve(batch(*cases), progress=counts.append)
    assert np.flatnonzero(~whole.success).tolist() == [3, 40] and sum(counts) == 70
    with runtime.count_compilations() as compilations:
        part = solver.solve(batch(*cases[:3:-1]))
    assert compilations.count == 0 and np.array_equal(part.u, whole.u[:3:-1])
    assert whole.cost[-1] == pytest.approx(float(solve(PENDULUM, cases[-1], SETTINGS).cost), 1e-3)

    warm = jax.tree.map(lambda part: part[50:], whole.warm_start)
    again = solve_batch(PENDULUM, batch(*cases[50:]), warm_start=warm)
    assert again.success.all() and again.iterations.sum() < whole.iterations[50:].sum() / 2
    assert np.asarray(again.cost) == pytest.approx(whole.cost[50:], rel=2e-3)


def changed(**changes):
    return dataclasses.replace(PENDULUM, **changes)


@pytest.mark.parametrize(
    "call, named",
    [
        (lambda: changed(horizon=0), "horizon is 0"),
        (lambda: changed(constraints=[Box(state[2])]), r"constraints\[0\]: state\[2\]"),
        (lambda: changed(constraints=[Box(control[0], nodes=20)]), "from 0 to 19"),
        (lambda: changed(goal=Goal(control[0], 0.0)), "no control"),
        (lambda: changed(goal=jnp.zeros(2)), r"such as Goal\(state"),
        (lambda: changed(constraints=[Box(state[0], nodes=[3, 5])]), "an integer or a slice"),
        (lambda: changed(constraints=[Cone(state[:], (1, 0), 20)]), "half_angle is 20.*radians"),
        (lambda: changed(constraints=Inequality(state[0], min, nodes=5, between=0.1)), "two nodes"),
        (lambda: changed(constraints=Inequality(state[0], min, nodes=-1, between=1)), "two nodes"),
        (lambda: changed(constraints=Box(state[:], (0, 2), 1, name="rail")), "rail.*in entry 1"),
        (lambda: changed(constraints=Box(state[0], soft=10.0)), r"such as Soft\("),
        (lambda: changed(constraints=Box(state[0], soft=Soft(-1.0))), "prices of 0 or more"),
        (lambda: FreeTime(1.0, 2.0), "lower <= guess"),
        (lambda: RK4(min, 0.1, substeps=0), "substeps is 0"),
        (lambda: solve(changed(constraints=Box(state[0], np.ones(7))), case()), "for each node"),
        (lambda: solve(changed(cost=lambda x, u, k, p: np.ones(20)[k]), case()), "cost.*asarray"),
        (lambda: solve(changed(cost=lambda x, u, k, p: None), case()), "cost is None"),
        (lambda: solve(changed(start=np.zeros(3)), case()), r"start has shape \(3,\)"),
        (lambda: solve(changed(cost=lambda x, u, k, p: x), case()), r"cost has shape \(2,\)"),
        (lambda: solve(PENDULUM, case(), Settings(method="ricatti")), "riccati"),
        (lambda: solve(PENDULUM, case(), Settings(rho=-1.0)), "rho is -1"),
        (lambda: solve(PENDULUM, case(), None, WarmStart(np.eye(2), np.eye(2))), "warm start"),
        (lambda: solve_batch(PENDULUM, case()), "first axis"),
        (lambda: solve_scenarios(PENDULUM, batch(case()), shared_steps=21), "shared_steps is 21"),
        (
            lambda: changed(
                dynamics=lambda x, u, k, p: x,
                constraints=[Inequality(state[0], lambda y, k, p: y, between=0.1)],
            ),
            "needs RK4",
        ),
    ],
)
def test_a_mistake_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call()


def test_fast_jit_takes_keywords():
    assert fast_jit(lambda a, b=1: a + b)(1, b=2) == 3


def test_importing_changes_no_setting_of_jax():
    program = (
        "import os, jax; before = dict(jax.config.values), dict(os.environ)\n"
        "import ucenter_ros.solver, ucenter_ros.models.quadrotor, ucenter_ros.models.mars\n"
        "print(before[0].items() <= jax.config.values.items(), before[1] == os.environ)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "True"], done.stderr
