"""The batch study: random flights past three spheres, in batches of growing size."""

from ucenter_ros.cli.measure import throughput
from ucenter_ros.cli.plots.curves import draw_curves
from ucenter_ros.cli.studies import Options, Report
from ucenter_ros.cli.studies.success import paper_test
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.random_cases import random_batch

# The paper's figures, from the GPU of a Jetson AGX Orin: plans a second by batch size.
PAPER_RATES = {1: 1.3, 10: 12.6, 100: 71.5, 1000: 95.7, 5000: 101.1}
PAPER_PASSED, PAPER_DEFECT = 0.939, 0.007
PAPER = "paper (Orin GPU)"


def study(options: Options) -> Report:
    batch = random_batch("quadrotor", options.cases, options.seed)
    sizes = [size for size in PAPER_RATES if size <= 5 * options.cases]
    rows, shortfalls, curves = {}, [], {}
    for method in options.methods:
        planner = Planner(method)
        verdict = paper_test(batch, planner.solve(batch))
        rows[method] = verdict.row()
        shortfalls += verdict.shortfalls(method, PAPER_PASSED)
        curves[method] = {size: throughput(planner, batch, size) for size in sizes}
    rows[PAPER] = {"paper's test": f"{PAPER_PASSED:.1%}", "mean defect": f"{PAPER_DEFECT:.1e}"}
    curves[PAPER] = {size: PAPER_RATES[size] for size in sizes}
    title = f"Batch study: {options.cases} quadrotor flights, N = {batch.horizon}"
    draw_curves(curves, options.figure, title, "batch size B", "plans a second")
    table = [
        {"method": name, **row, **{f"B = {b}": f"{rate:.1f}" for b, rate in curves[name].items()}}
        for name, row in rows.items()
    ]
    return Report(f"{title}. Under B: plans a second.", table, shortfalls)
