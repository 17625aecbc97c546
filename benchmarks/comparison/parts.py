"""The comparisons of speed. Each gives a table, and its ratios beside their targets."""

from argparse import Namespace

import judge
import numpy as np
from comparison.processes import Processes, own, peer
from comparison.scores import Entry, Outcome, Target, by_round, first, joined, judged, medians

from ucenter_ros.cli.plots.curves import draw_curves

SIZES = (1, 10, 100, 5000)  # besides the whole batch
HORIZONS = (40, 126, 400)
SCENARIOS = (15, 150)
SLOW_CASES = 100  # for a contender that would take a minute over them all
# Exactly linear growth gives a ratio of 1, which the noise of two timings would fail half the time.
LINEAR = 1.1


def table(entries: dict[str, Entry]) -> list[dict[str, str]]:
    return [{"solver": name, **entry.row()} for name, entry in entries.items()]


def quadrotor(run: Processes, args: Namespace) -> Outcome:
    problems = judge.make("quadrotor", args.cases, args.seed)
    # Those that are compared run next to each other.
    contenders = {
        "riccati, JAX 0.6.2": own("batch", problems, "riccati", environment="oldest"),
        "riccati": own("batch", problems, "riccati", *SIZES),
        "riccati, 2 cores": own("batch", problems, "riccati", cores=2),
        "acados": peer("acados", problems),
        "riccati, one at a time": own("singly", problems, "riccati"),
        "consensus": own("batch", problems, "consensus"),
        "iLQR": peer("ilqr", problems),
        "Fatrop": peer("fatrop", problems, "compiled"),
    }
    entries = judged(problems, run.in_turns(args.rounds, contenders))
    oldest, ours, both, acados, single, consensus, ilqr, fatrop = entries.values()
    sweep = ours.sweep("strict")
    curves = {
        "riccati, 2 cores": np.median(both.rate()),
        "riccati": {size: np.median(rates) for size, rates in sweep.items()},
        "riccati, one at a time": np.median(single.rate()),
        "acados": np.median(acados.rate()),
        "Fatrop": np.median(fatrop.rate()),
        "consensus (loose)": np.median(consensus.rate("loose")),
        "iLQR (loose)": np.median(ilqr.rate("loose")),
    }
    title = "Quadrotor, N = 40, three spheres; one core unless stated"
    draw_curves(curves, args.out / "throughput.png", title, "batch size", "strict plans a second")
    one_plan = medians(acados.rounds) / medians(single.rounds)
    targets = [
        Target("quadrotor strict/s, over acados's", ours.rate() / acados.rate(), 10),
        Target("two cores, over one", both.rate() / ours.rate(), 1.7),
        Target("one cold plan: acados's time over ours", one_plan, 4),
        Target("consensus loose/s, over iLQR's", consensus.rate("loose") / ilqr.rate("loose"), 1.5),
        Target("JAX 0.6.2: strict/s, over this JAX's", oldest.rate() / ours.rate(), 0.75),
        Target("time a plan, batch 5000 over 100", sweep[100] / sweep[5000], at_most=LINEAR),
        false_claims("quadrotor", entries),
    ]
    return Outcome(f"{title}. Cost is over Fatrop's.", table(entries), targets)


def mars(run: Processes, args: Namespace) -> Outcome:
    problems = judge.make("mars", args.cases, args.seed)
    contenders = {
        "consensus": own("batch", first(problems, 2 * SLOW_CASES), "consensus"),
        "riccati": own("batch", problems, "riccati"),
        "Fatrop": peer("fatrop", problems, "compiled"),
        "Fatrop, interpreted": peer("fatrop", first(problems, SLOW_CASES), "interpreted"),
    }
    entries = judged(problems, run.in_turns(args.rounds, contenders))
    _, ours, fatrop, interpreted = entries.values()
    targets = [
        Target("Mars strict/s, over Fatrop's", ours.rate() / fatrop.rate(), 15),
        Target("Mars strict/s, over interpreted Fatrop's", ours.rate() / interpreted.rate(), 15),
        false_claims("Mars", entries),
    ]
    return Outcome("Mars, N = 30; one core. Cost is over Fatrop's.", table(entries), targets)


def false_claims(model: str, entries: dict[str, Entry]) -> Target:
    count = sum(entry.score.get("false_success", 0) for entry in entries.values())
    return Target(f"{model} plans that we call solved and are not strict", count, at_most=0)


def mpc(run: Processes, args: Namespace) -> Outcome:
    few, many = SCENARIOS
    contenders = {
        f"acados, {few} real-time iterations": peer("acados", "mpc"),
        f"riccati, {few} scenarios": own("steps", "crosswind", few, 8),
        f"riccati, {few} scenarios, JAX 0.6.2": own(
            "steps", "crosswind", few, 8, environment="oldest"
        ),
        f"riccati, {many} scenarios": own("steps", "crosswind", many, 1),
        f"riccati, {few} scenarios, by lidar through a forest": own("steps", "forest", few, 8),
    }
    results = run.in_turns(args.rounds, contenders)
    acados, ours, *_, mapped = results.values()
    for result in acados:
        result["seconds"] *= few
    rows = [
        {
            "solver": name,
            "median ms": f"{1e3 * np.median(joined(rounds, 'seconds')):.2f}",
            "99% ms": f"{1e3 * np.percentile(joined(rounds, 'seconds'), 99):.2f}",
            "compile s": f"{rounds[0]['compile_seconds']:.1f}",
            "peak MB": f"{rounds[0]['bytes'] / 1e6:.0f}" if "bytes" in rounds[0] else "",
        }
        for name, rounds in results.items()
    ]
    theirs, step, oldest, longer, with_map = map(medians, results.values())
    tail = [np.percentile(result["seconds"], 99) for result in mapped] / with_map
    peak = ours[0]["bytes"] / 1e9
    targets = [
        Target(f"MPC step, over {few} acados iterations", step / theirs, at_most=0.25),
        Target("MPC step with the map, 99% over the median", tail, at_most=2),
        Target("JAX 0.6.2: steps a second, over this JAX's", step / oldest, 0.75),
        Target(f"time a scenario, {many} over {few}", longer / many / step * few, at_most=LINEAR),
        Target("controller's peak memory, compiling included, GB", peak, at_most=0.9),
    ]
    title = (
        "One warm control step along the crosswind mission, N = 30; one core. acados has the "
        "control bounds and the cylinder; ours also has its observer, route, limits and checks."
    )
    return Outcome(title, rows, targets)


def horizon(run: Processes, args: Namespace) -> Outcome:
    problems, methods = (
        judge.make("quadrotor", 2 * args.rounds, args.seed),
        ("riccati", "consensus"),
    )
    contenders = {name: own("iterations", name, *HORIZONS) for name in methods}
    contenders |= {f"acados {n}": peer("acados", {**problems, "horizon": n}) for n in HORIZONS}
    results = run.in_turns(args.rounds, contenders)
    times = {name: by_round(results[name], "seconds") for name in methods}
    acados = [results[f"acados {steps}"] for steps in HORIZONS]
    each = [by_round(r, "seconds") / by_round(r, "iterations") for r in acados]
    times["acados"] = np.mean(each, axis=2).T
    curves = {
        name: dict(zip(HORIZONS, 1e6 * np.median(seconds, axis=0), strict=True))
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
    for name in methods:
        growth = times[name][:, -1] / long / times[name][:, 0] * short
        count = multiply_adds(name, int(results[name][0]["admm_iterations"]))
        rate = short * count / times[name][:, 0]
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
