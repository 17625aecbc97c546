"""What a gradient through `solve` costs, in solves, and how it agrees with finite differences.

python benchmarks/gradients.py

The figure is the squared length of the plan's states, and the gradient is by the goal, the
obstacles' radii and the weights. Times are in float32 at default settings, taken in turn. The
differences are in float64 with tight tolerances, since they magnify the solver's error.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np

from ucenter_ros import runtime, solver
from ucenter_ros.models import quadrotor
from ucenter_ros.planning.planner import solver_params
from ucenter_ros.planning.random_cases import random_batch

CASES, ROUNDS, STEP = 12, 9, 1e-4
TIGHT = solver.Settings(stationarity=1e-8, tolerance=1e-8)


def figure(theta, params, settings=None):
    """And whether it was solved with an obstacle in its way."""
    obstacles = params.obstacles._replace(radius=params.obstacles.radius + theta[3])
    weights = params.weights._replace(thrust=params.weights.thrust * (1 + theta[4]))
    params = params._replace(goal=params.goal + theta[:3], obstacles=obstacles, weights=weights)
    result = solver.solve(quadrotor.problem(), params, settings)
    return (result.x**2).sum(), (result.success, (result.duals[1] != 0).any())


def seconds(function, *arguments):
    began = time.perf_counter()
    jax.block_until_ready(function(*arguments))
    return time.perf_counter() - began


def main():
    runtime.prepare("cpu")
    batch = random_batch("quadrotor", CASES)
    params, _ = solver_params(batch, *batch.by_shape())
    cases = [jax.tree.map(lambda a, case=case: a[case], params) for case in range(CASES)]
    zero = np.zeros(5, np.float32)
    alone, both = solver.fast_jit(figure), solver.fast_jit(jax.grad(figure, has_aux=True))
    rounds = [
        [[seconds(function, zero, case) for function in (alone, both)] for case in cases]
        for _ in range(ROUNDS + 1)
    ]
    solves, totals = np.median(rounds[1:], axis=0).T
    extra = (totals - solves) / solves
    print(f"a solve takes {1e3 * np.median(solves):.2f} ms at the median")
    print(f"its gradient costs {np.median(extra):.2f} more solves, and at most {extra.max():.2f}")

    found = [both(zero, case) for case in cases]
    jax.config.update("jax_enable_x64", True)
    exact = solver.fast_jit(jax.value_and_grad(lambda *given: figure(*given, TIGHT)[0]))
    for (usual, (solved, active)), case in zip(found, cases, strict=True):
        case = case._replace(start=jnp.asarray(case.start, np.float64))
        more, less = (
            np.array([exact(step, case)[0] for step in sign * STEP * np.eye(len(zero))])
            for sign in (1, -1)
        )
        expected, tight = (more - less) / (2 * STEP), exact(zero.astype(float), case)[1]
        errors = np.linalg.norm([usual - expected, tight - expected], axis=1)
        errors /= np.linalg.norm(expected)
        print(
            f"solved: {solved}, an obstacle is active: {active}; "
            f"off by {errors[0]:.2%} at default settings, and by {errors[1]:.2%} at tight ones"
        )


if __name__ == "__main__":
    main()
