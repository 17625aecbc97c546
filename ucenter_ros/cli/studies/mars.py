"""The Mars study: a bundle of landings from dispersed starts, and their thrust profiles."""

from pathlib import Path

import numpy as np

from ucenter_ros.cli.plots.figure import new_figure, save
from ucenter_ros.cli.studies import Options, Report
from ucenter_ros.cli.studies.success import paper_test
from ucenter_ros.models.mars import MAX_THRUST, MIN_THRUST
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.plans import Plans
from ucenter_ros.planning.random_cases import random_batch

PAPER_PASSED, PAPER_RATE = 0.998, 268.6
AT_LIMIT = 0.05 * (MAX_THRUST - MIN_THRUST)
MOST_DRAWN = 200


def study(options: Options) -> Report:
    batch = random_batch("mars", options.cases, options.seed)
    rows, shortfalls, bundles = [], [], {}
    for method in options.methods:
        plans = Planner(method).solve(batch)
        verdict = paper_test(batch, plans)
        bundles[method] = plans, verdict.passed
        shortfalls += verdict.shortfalls(method, PAPER_PASSED)
        thrust = np.linalg.norm(plans.u, axis=-1)
        at_limit = (thrust < MIN_THRUST + AT_LIMIT) | (thrust > MAX_THRUST - AT_LIMIT)
        rows.append({
            "method": method,
            **verdict.row(),
            "median fuel": f"{np.nanmedian(plans.cost):.4f}",
            "thrust at a limit": f"{at_limit.mean():.0%}",
            "plans/s": f"{len(batch) / plans.solve_seconds:.1f}",
        })  # fmt: skip
    rows.append({
        "method": "paper (Orin GPU)",
        "paper's test": f"{PAPER_PASSED:.1%}",
        "plans/s": f"{PAPER_RATE:.1f}",
    })  # fmt: skip
    title = f"Mars powered descent: {len(batch)} landings, N = {batch.horizon}"
    _draw(bundles, batch.params.duration[0], options.figure, title)
    return Report(f"{title}.", rows, shortfalls)


def _draw(
    bundles: dict[str, tuple[Plans, np.ndarray]], duration: float, path: Path, title: str
) -> None:
    """A row for each method. Landings that fail the paper's test are red."""
    figure = new_figure(14, 0.5 + 4 * len(bundles))
    grid = figure.subplots(len(bundles), 3, squeeze=False)
    for (side, above, engine), (method, (plans, passed)) in zip(grid, bundles.items(), strict=True):
        thrust = np.linalg.norm(plans.u, axis=-1)
        thrust = np.column_stack([thrust, thrust[:, -1]])
        time = np.linspace(0, duration, thrust.shape[1])
        for cases, color, alpha in ((passed, "C0", 0.12), (~passed, "C3", 0.7)):
            shown = np.flatnonzero(cases)[:MOST_DRAWN]
            style = {"color": color, "alpha": max(alpha, 1 / (1 + len(shown))), "linewidth": 0.8}
            up, east, north = plans.x[shown, :, 1:4].T
            side.plot(east, up, **style)
            above.plot(east, north, **style)
            engine.step(time, thrust[shown].T, where="post", **style)
        engine.step(time, np.nanmedian(thrust, axis=0), "k", where="post", label="median")
        engine.hlines((MIN_THRUST, MAX_THRUST), 0, duration, "0.4", "--", label="limits")
        engine.set(title=f"{method}: thrust", xlabel="time", ylabel="|T|", ylim=(0, None))
        engine.legend(frameon=False, loc="lower right", ncols=2)
        for axes, view, height in ((side, "from the south", "up"), (above, "from above", "north")):
            axes.plot(0, 0, "k^")
            axes.set(title=f"{method}: {view}", xlabel="east", ylabel=height)
            axes.set_aspect("equal", adjustable="datalim")
    figure.suptitle(title)
    save(figure, path)
