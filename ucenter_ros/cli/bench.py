"""`ucenter bench`: each method on each device of this machine, and the settings to use."""

import argparse
import multiprocessing
import os
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from ucenter_ros import runtime
from ucenter_ros.cli.planning_options import METHODS, positive
from ucenter_ros.cli.table import format_table
from ucenter_ros.control.settings import Settings, load_settings
from ucenter_ros.parameters.declare import updated
from ucenter_ros.runtime import tegrastats
from ucenter_ros.runtime.device import gpu_expected
from ucenter_ros.runtime.probe import gpu_fault

RATES = (100.0, 50.0)
SHARE = 0.8  # of a period that the step may take; the rest is for messages


class Figures(NamedTuple):
    """One method on one device. Times are in seconds."""

    device: str
    method: str
    step_median: float
    step_p99: float
    flew: bool
    one_plan: float
    solved: float  # share of the batch
    per_second: float  # solved plans
    usage: tegrastats.Usage  # during the batch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--params", metavar="FILE", help="the node's parameter file")
    parser.add_argument(
        "--node", default="ucenter_mpc", help="its full name, if that file has several"
    )
    parser.add_argument("--device", choices=runtime.DEVICES, default="auto", help="auto: each")
    parser.add_argument("--method", choices=METHODS, default="auto", help="auto: each")
    parser.add_argument("--batch", type=positive, default=256, help="plans at a time (256)")
    parser.add_argument("--seconds", type=positive, default=3, help="to repeat the batch for (3)")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.params, args.node)
    methods = METHODS[1:] if args.method == "auto" else (args.method,)
    first = runtime.prepare(_best_case() if args.device == "auto" else args.device)
    results = [measure(first, method, settings, args.batch, args.seconds) for method in methods]
    if first == "gpu" and args.device == "auto":  # JAX cannot change device within a process
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
            for method in methods:
                job = child.submit(measure, "cpu", method, settings, args.batch, args.seconds)
                results.append(job.result())
    print(f"Control steps along the crosswind mission, and batches of {args.batch} flights:\n")
    print(format_table([describe(figures) for figures in results]), end="\n\n")
    advice, holds = recommend(results, settings)
    print(advice)
    return 0 if holds else 1


def _best_case() -> str:
    """The GPU if it works, measured or not."""
    if not gpu_expected() or os.environ.get("JAX_PLATFORMS") == "cpu":
        return "cpu"
    if fault := gpu_fault():
        print(f"measuring the CPU alone, because {fault}", file=sys.stderr)
    return "cpu" if fault else "gpu"


def measure(device: str, method: str, settings: Settings, count: int, seconds: float) -> Figures:
    print(f"measuring {method} on the {device.upper()}...", file=sys.stderr, flush=True)
    runtime.prepare(device)
    from ucenter_ros.cli.measure import time_batch, time_in_parts, time_steps
    from ucenter_ros.planning.planner import Planner
    from ucenter_ros.planning.random_cases import random_batch

    steps = time_steps(updated(settings, {"mpc.method": method}))
    planner, batch = Planner(method), random_batch("quadrotor", count)
    one_plan = statistics.median(time_in_parts(planner, batch.take(slice(15)), 1).tolist())
    with tegrastats.sampling() as samples:
        plans = time_batch(planner, batch, seconds)
    solved = float(plans.success.mean())
    rate = solved * count / plans.solve_seconds
    return Figures(device, method, *steps, one_plan, solved, rate, tegrastats.average(samples))


def describe(figures: Figures) -> dict[str, str]:
    row = {
        "device": figures.device,
        "method": figures.method,
        "step ms": f"{1e3 * figures.step_median:.2f}",
        "99% ms": f"{1e3 * figures.step_p99:.2f}",
        "mission": "flown" if figures.flew else "FAILED",
        "one plan ms": f"{1e3 * figures.one_plan:.1f}",
        "solved": f"{figures.solved:.1%}",
        "solved/s": f"{figures.per_second:.0f}",
    }
    for name, value in zip(("CPU %", "GPU %", "W"), figures.usage, strict=True):
        if value is not None:
            row[name] = f"{value:.1f}"
    if figures.usage.watts is not None and figures.per_second > 0:
        row["J/plan"] = f"{figures.usage.watts / figures.per_second:.3g}"
    return row


def recommend(results: list[Figures], settings: Settings) -> tuple[str, bool]:
    """Lines for the parameter file, and whether the controller holds a rate fit to fly."""
    planner = max(results, key=lambda figures: figures.per_second)
    batches = f"For batches: --device {planner.device} --method {planner.method}"
    flown = [figures for figures in results if figures.flew]
    if not flown:
        return f"{batches}\nNo method flew the mission: see docs/tuning.md.", False
    best = min(flown, key=lambda figures: figures.step_p99)
    configured = settings.supervisor.max_rate
    rates = [configured, *(rate for rate in RATES if rate < configured)]
    held = [rate for rate in rates if best.step_p99 <= SHARE / rate]
    lines = [
        batches,
        "For the controller:\n",
        "/**/ucenter_mpc:",
        "  ros__parameters:",
        f"    device: {best.device}",
        f"    mpc.method: {best.method}",
        f"    supervisor.max_rate: {(held or rates[-1:])[0]}",
    ]
    if not held:
        fewer = max(1, int(settings.mpc.scenarios * SHARE / rates[-1] / best.step_p99))
        lines.append(f"    mpc.scenarios: {fewer}  # too slow as it is: set this and measure again")
    return "\n".join(lines), bool(held)
