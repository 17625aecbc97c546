"""Our side of the comparisons: python own.py JOB OUT ARGUMENT...

Every time runs from NumPy arrays on the host to NumPy arrays on the host.
"""

import dataclasses
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from peers.exchange import Plan, serve, solve_all

from ucenter_ros import runtime, solver
from ucenter_ros.cli.measure import throughput, time_batch
from ucenter_ros.control.settings import Settings
from ucenter_ros.models import quadrotor
from ucenter_ros.mpc.robust import RobustMPC
from ucenter_ros.parameters.declare import updated
from ucenter_ros.planning.planner import Planner, solver_params
from ucenter_ros.planning.problem_file import read_problems
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.sim.campaign import Score
from ucenter_ros.sim.loop import fly
from ucenter_ros.sim.missions import mission
from ucenter_ros.world.errands import Errand, Errands

ROUND_SECONDS = 0.5
FIXED_ITERATIONS = 6


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def batch(out: str, path: str, method: str, *sizes: str) -> None:
    """The whole file as `ucenter plan` solves it, then the same cases in batches of each size."""
    cases, planner = read_problems(path), Planner(method)
    _, compile_seconds = timed(planner.compile, *cases.by_shape())

    def one_round(number: int, rounds: int) -> dict[str, Any]:
        plans = time_batch(planner, cases, ROUND_SECONDS)
        return {
            **({"x": plans.x, "u": plans.u, "success": plans.success} if number == 0 else {}),
            "plan_seconds": plans.solve_seconds / len(cases),
            "compile_seconds": compile_seconds,
            "sizes": [int(size) for size in sizes],
            "rates": [throughput(planner, cases, int(size), ROUND_SECONDS / 3) for size in sizes],
        }

    serve(out, one_round)


def singly(out: str, path: str, method: str) -> None:
    """Each quadrotor case on its own, through `solve`."""
    cases = read_problems(path)
    problem, settings = quadrotor.problem(cases.horizon), quadrotor.settings(method)
    params, _ = solver_params(cases, *cases.by_shape())
    each = [jax.tree.map(lambda a, case=case: a[case], params) for case in range(len(cases))]

    def solve(params: Any) -> Plan:
        began, result = time.perf_counter(), solver.solve(problem, params, settings)
        x, u, status = map(np.asarray, (result.x, result.u, result.status))
        return Plan(x, u, time.perf_counter() - began, success=status == solver.Status.SOLVED)

    solve_all(solve, each, solve(each[0]).seconds, out)


class BetweenSteps(Errands):
    """Maps and searches outside the step, as the node's workers do."""

    def __init__(self) -> None:
        self._due: list[tuple[Errand, Callable[[], Any]]] = []

    def begin(self, lane: Any, time: float, work: Callable[[], Any], scans: Any = ()) -> Errand:
        self._due.append((Errand(lane, time, Future(), scans), work))
        return self._due[-1][0]

    def run(self, *_: Any) -> None:
        while self._due:
            errand, work = self._due.pop(0)
            errand.future.set_result(work())


def steps(out: str, name: str, scenarios: str, duration: str) -> None:
    """The controller's steps in closed loop."""
    settings = updated(Settings(), {"mpc.scenarios": int(scenarios)})
    _, compile_seconds = timed(RobustMPC, settings)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    def flight(number: int, rounds: int) -> dict[str, Any]:
        world = dataclasses.replace(mission(name, number), duration=float(duration))
        errands = BetweenSteps()
        score = Score.of(fly(world, settings, seed=number, watch=errands.run, errands=errands))
        seconds = score.step_seconds[1:]  # the first is cold
        if score.collided or score.degraded:
            raise SystemExit(f"the mission failed: {score}")
        return {"seconds": seconds, "compile_seconds": compile_seconds, "bytes": peak}

    serve(out, flight)


def iterations(out: str, method: str, *horizons: str) -> None:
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
        solve(params)
        result, seconds = timed(solve, params)
        return seconds / result.iterations.sum()

    def one_round(number: int, rounds: int) -> dict[str, Any]:
        seconds = [each_iteration(*job) for job in jobs]
        return {"seconds": seconds, "admm_iterations": settings.admm_iterations}

    serve(out, one_round)


if __name__ == "__main__":
    runtime.prepare("cpu")
    {job.__name__: job for job in (batch, singly, steps, iterations)}[sys.argv[1]](*sys.argv[2:])
