"""Our side of the comparisons: python own.py JOB OUT ARGUMENT...

Every time runs from NumPy arrays on the host to NumPy arrays on the host.
"""

import dataclasses
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ucenter_ros import runtime, solver
from ucenter_ros.cli.measure import throughput, time_batch
from ucenter_ros.control.settings import Settings
from ucenter_ros.models import quadrotor
from ucenter_ros.mpc.robust import RobustMPC
from ucenter_ros.parameters.declare import updated
from ucenter_ros.planning.planner import Planner, solver_params
from ucenter_ros.planning.problem_file import read_problems
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.sim.campaign import Run, Score

REPEAT_SECONDS = 3.0
FIXED_ITERATIONS = 6


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def batch(path: str, method: str, *sizes: str) -> dict[str, Any]:
    """The whole file as `ucenter plan` solves it, then the same cases in batches of each size."""
    cases, planner = read_problems(path), Planner(method)
    _, compile_seconds = timed(planner.compile, *cases.by_shape())
    plans = time_batch(planner, cases, REPEAT_SECONDS)
    return {
        **plans.arrays(),
        "batch_seconds": plans.solve_seconds,
        "compile_seconds": compile_seconds,
        "sizes": [int(size) for size in sizes],
        "rates": [throughput(planner, cases, int(size)) for size in sizes],
    }


def singly(path: str, method: str) -> dict[str, Any]:
    """Each quadrotor case on its own, through `solve`."""
    cases = read_problems(path)
    problem, settings = quadrotor.problem(cases.horizon), quadrotor.settings(method)
    params, _ = solver_params(cases, *cases.by_shape())
    each = [jax.tree.map(lambda a, case=case: a[case], params) for case in range(len(cases))]

    def solve(params: quadrotor.Params) -> tuple[np.ndarray, ...]:
        result = solver.solve(problem, params, settings)
        return np.asarray(result.x), np.asarray(result.u), np.asarray(result.status)

    _, compile_seconds = timed(solve, each[0])
    plans, seconds = zip(*(timed(solve, params) for params in each), strict=True)
    x, u, status = map(np.array, zip(*plans, strict=True))
    times = {"seconds": seconds, "batch_seconds": sum(seconds), "compile_seconds": compile_seconds}
    return {"x": x, "u": u, "success": status == solver.Status.SOLVED, **times}


def steps(scenarios: str, duration: str) -> dict[str, Any]:
    """The controller's steps in closed loop, along the crosswind mission."""
    settings = updated(Settings(), {"mpc.scenarios": int(scenarios)})
    _, compile_seconds = timed(RobustMPC, settings)
    score = Score.of(Run("crosswind", settings, duration=float(duration)).fly())
    if score.collided or score.degraded:
        raise SystemExit(f"the mission failed: {score}")
    return {
        "seconds": score.step_seconds[1:],  # the first is cold
        "compile_seconds": compile_seconds,
        "bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }


def iterations(method: str, *horizons: str) -> dict[str, Any]:
    """Seconds for one SCP iteration of one plan, with every lane busy and a fixed count."""
    settings = dataclasses.replace(
        quadrotor.settings(method).resolved(),
        scp_iterations=FIXED_ITERATIONS,
        attempts=1,
        early_exit=False,
        admm_tolerance=None,
    )
    jobs = []
    for horizon in map(int, horizons):
        cases = random_batch("quadrotor", 32, horizon=horizon)
        params, _ = solver_params(cases, *cases.by_shape())
        jobs.append((solver.BatchSolver(quadrotor.problem(horizon), settings).solve, params))

    def each_iteration(solve: Callable[..., solver.Result], params: Any) -> float:
        result, seconds = timed(solve, params)
        return seconds / result.iterations.sum()

    # The horizons take turns, so that a slow spell of the machine falls on all of them.
    rounds = [[each_iteration(*job) for job in jobs] for _ in range(6)][1:]
    return {"seconds": np.median(rounds, axis=0), "admm_iterations": settings.admm_iterations}


if __name__ == "__main__":
    runtime.prepare("cpu")
    job = {job.__name__: job for job in (batch, singly, steps, iterations)}[sys.argv[1]]
    np.savez(sys.argv[2], **job(*sys.argv[3:]))
