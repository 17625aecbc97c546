"""The comparisons. Each gives a table, and its ratios beside their targets."""

from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import judge
import numpy as np
from comparison.processes import Processes
from comparison.scores import Entry, Target, first, judged

from ucenter_ros.cli.plots.curves import draw_curves

SIZES = (1, 10, 100, 5000)  # besides the whole batch
HORIZONS = (40, 126, 400)
SCENARIOS = (15, 150)
SLOW_CASES = 100  # for contenders that would take a minute over them all
# Exactly linear growth gives a ratio of 1, which the noise of two timings would fail half the time.
LINEAR = 1.1
_COLD = {"compile_seconds", "bytes"}


class Outcome(NamedTuple):
    title: str
    rows: list[dict[str, str]]
    targets: list[Target]


def table(entries: dict[str, Entry]) -> list[dict[str, str]]:
    return [{"solver": name, **entry.row()} for name, entry in entries.items()]


def best_of(rounds: int, contenders: dict[str, Callable[[], dict]]) -> dict[str, dict]:
    """Each contender's fastest run. They take turns, so a slow spell of the machine spares none."""
    runs = [{name: contender() for name, contender in contenders.items()} for _ in range(rounds)]

    def time(result: dict) -> float:
        return np.median(result["seconds"]) if "seconds" in result else result["batch_seconds"]

    # Later runs load what the first compiled.
    return {
        name: min((run[name] for run in runs), key=time)
        | {key: first[key] for key in _COLD & set(first)}
        for name, first in runs[0].items()
    }


def quadrotor(run: Processes, args: Namespace) -> Outcome:
    problems = judge.make("quadrotor", args.cases, args.seed)
    contenders = {
        "riccati, 2 cores": lambda: run.own("batch", problems, "riccati", *SIZES, cores=2),
        "riccati": lambda: run.own("batch", problems, "riccati", *SIZES),
        "acados": lambda: run.peer("acados", problems),
        "riccati, one at a time": lambda: run.own("singly", problems, "riccati"),
    }
    results = best_of(args.rounds, contenders) | {
        "consensus": run.own("batch", problems, "consensus", *SIZES[:-1]),
        "iLQR": run.peer("ilqr", problems),
        "Fatrop": run.peer("fatrop", problems, "compiled"),
    }
    # The second run loaded what the first compiled.
    results["riccati"]["compile_seconds"] = results["riccati, 2 cores"]["compile_seconds"]
    entries = judged(problems, results)
    both, ours, acados, single, consensus, ilqr, fatrop = entries.values()
    sweep = ours.sweep("strict")
    curves = {
        "riccati, 2 cores": both.sweep("strict"),
        "riccati": sweep,
        "riccati, one at a time": single.rate(),
        "acados": acados.rate(),
        "Fatrop": fatrop.rate(),
        "consensus (loose)": consensus.sweep("loose"),
        "iLQR (loose)": ilqr.rate("loose"),
    }
    title = "Quadrotor, N = 40, three spheres; one core unless stated"
    draw_curves(curves, args.out / "throughput.png", title, "batch size", "strict plans a second")
    targets = [
        Target("quadrotor strict/s, over acados's", ours.rate() / acados.rate(), 4),
        Target("two cores, over one", both.rate() / ours.rate(), 1.6),
        Target("one cold plan: acados's time over ours", acados.one_plan / single.one_plan, 2),
        Target("consensus loose/s, over iLQR's", consensus.rate("loose") / ilqr.rate("loose"), 4.1),
        Target("time a plan, batch 5000 over 100", sweep[100] / sweep[5000], at_most=LINEAR),
        false_claims("quadrotor", entries),
    ]
    return Outcome(f"{title}. Cost is over Fatrop's.", table(entries), targets)


def mars(run: Processes, args: Namespace) -> Outcome:
    problems = judge.make("mars", args.cases, args.seed)
    results = {
        "consensus": run.own("batch", first(problems, 2 * SLOW_CASES), "consensus"),
        "riccati": run.own("batch", problems, "riccati"),
        "Fatrop": run.peer("fatrop", problems, "compiled"),
        "Fatrop, interpreted": run.peer("fatrop", first(problems, SLOW_CASES), "interpreted"),
    }
    entries = judged(problems, results)
    _, ours, fatrop, interpreted = entries.values()
    targets = [
        Target("Mars strict/s, over Fatrop's", ours.rate() / fatrop.rate(), 5),
        Target("Mars strict/s, over interpreted Fatrop's", ours.rate() / interpreted.rate(), 5),
        false_claims("Mars", entries),
    ]
    return Outcome("Mars, N = 30; one core. Cost is over Fatrop's.", table(entries), targets)


def false_claims(model: str, entries: dict[str, Entry]) -> Target:
    count = sum(entry.score.get("false_success", 0) for entry in entries.values())
    return Target(f"{model} plans that we call solved and are not strict", count, at_most=0)


def mpc(run: Processes, args: Namespace) -> Outcome:
    few, many = SCENARIOS
    contenders = {
        f"acados, {few} real-time iterations": lambda: run.peer("acados", "mpc"),
        f"riccati, {few} scenarios": lambda: run.own("steps", few, 8.0),
    }
    results = best_of(args.rounds, contenders)
    acados, ours = results.values()
    acados["seconds"] *= few
    results[f"riccati, {many} scenarios"] = run.own("steps", many, 3.0)
    rows = [
        {
            "solver": name,
            "median ms": f"{1e3 * np.median(result['seconds']):.2f}",
            "99% ms": f"{1e3 * np.percentile(result['seconds'], 99):.2f}",
            "compile s": f"{result['compile_seconds']:.1f}",
            "peak MB": f"{result['bytes'] / 1e6:.0f}" if "bytes" in result else "",
        }
        for name, result in results.items()
    ]
    theirs, step, longer = (np.median(result["seconds"]) for result in results.values())
    targets = [
        Target(f"MPC step, over {few} acados iterations", step / theirs, at_most=1 / 3),
        Target(f"time a scenario, {many} over {few}", longer / many / step * few, at_most=LINEAR),
        Target("controller's peak memory, compiling included, GB", ours["bytes"] / 1e9, at_most=1),
    ]
    title = (
        "One warm control step along the crosswind mission, N = 30; one core. acados has the "
        "control bounds and the cylinder; ours also has its observer, route, limits and checks."
    )
    return Outcome(title, rows, targets)


def horizon(run: Processes, args: Namespace) -> Outcome:
    ours = {name: run.own("iterations", name, *HORIZONS) for name in ("riccati", "consensus")}
    times = {name: result["seconds"] for name, result in ours.items()}
    problems = judge.make("quadrotor", 20, args.seed)
    acados = [run.peer("acados", {**problems, "horizon": steps}) for steps in HORIZONS]
    times["acados"] = [np.median(each["seconds"] / each["iterations"]) for each in acados]
    curves = {
        name: dict(zip(HORIZONS, 1e6 * np.array(seconds), strict=True))
        for name, seconds in times.items()
    }
    title = "One outer iteration of one quadrotor plan, ours in a batch; one core"
    draw_curves(curves, args.out / "horizon.png", title, "horizon N", "microseconds")
    rows = [
        {"solver": name, **{f"N = {steps}, µs": f"{time:.0f}" for steps, time in curve.items()}}
        for name, curve in curves.items()
    ]
    short, long, peak = HORIZONS[0], HORIZONS[-1], run.peak()
    targets = [Target("the core's peak, 1e9 float32 multiply-adds a second", peak / 1e9)]
    for name, result in ours.items():
        growth = curves[name][long] / long / curves[name][short] * short
        rate = short * multiply_adds(name, int(result["admm_iterations"])) / result["seconds"][0]
        targets += [
            Target(f"{name}: time a node, N = {long} over {short}", growth, at_most=LINEAR),
            Target(f"{name}: % of that peak at N = {short}", 100 * rate / peak),
        ]
    return Outcome(f"{title}.", rows, targets)


def multiply_adds(method: str, admm_iterations: int, nx: int = 13, nu: int = 4) -> float:
    """For one node in one SCP iteration: the factorisation and the ADMM iterations' products.

    The matrices count as dense, and a symmetric result counts half. Linearising, projecting and
    verifying count as nothing, although their time is included.
    """
    n = nx + nu
    if method == "riccati":
        factor = nx * nx * n + nx * n * n / 2 + nu**3 / 2 + nu * nu * nx + nu * nx * nx / 2
        return factor + admm_iterations * (2 * nx * n + 2 * nx * nu + nu * nu)
    return nx * n * n / 2 + n**3 / 2 + admm_iterations * (2 * nx * n + n * n)
