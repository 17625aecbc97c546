"""`ucenter compile`: fill the cache ahead of a flight, and measure what `device: auto` takes."""

import argparse
import functools
import time
from collections.abc import Callable

from ucenter_ros import runtime
from ucenter_ros.control.settings import NodeSettings, Settings, load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import declarations, updated
from ucenter_ros.parameters.file import read_known, read_parameters
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.runtime import cache, timings
from ucenter_ros.runtime.device import gpu_expected
from ucenter_ros.runtime.probe import gpu_fault

CASES = 1024  # in the batch that is timed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--params", metavar="FILE", help="the nodes' parameter file")
    add("--node", default="ucenter_mpc", help="its full name, if that file has several")
    add(
        "--planner", nargs="?", const="ucenter_planner", metavar="NODE",
        help="compile the planner's shapes too",
    )  # fmt: skip
    add("--device", choices=runtime.DEVICES, help="in place of the file's; auto measures each")


def run(args: argparse.Namespace) -> int:
    """Exit 1 if something could not be compiled."""
    settings = load_settings(args.params, args.node)
    planner = _planner_settings(args.params, args.planner) if args.planner else None
    device = _device(args, args.node)
    if fault := cache.cache_fault(runtime.cache_folder()):
        raise InputError(f"{fault}; set {cache.VARIABLE} to a private folder")
    done = prepare("controller", settings.mpc.work, device, functools.partial(_step, settings))
    if planner:
        device = _device(args, args.planner)
        done &= prepare("planner", runtime.BATCH, device, functools.partial(_batch, planner))
    return 0 if done else 1


def prepare(title: str, work: str, device: str, job: Callable[[str, bool], float]) -> bool:
    """Run `job(device, timed)` for each device that may get the work; say whether one can do it."""
    devices = ["cpu" if device == "auto" else device]
    contest = device == "auto" and gpu_expected()
    if contest and (fault := gpu_fault()):
        print(f"{title}: not compiled for the GPU, because {fault}")
    elif contest:
        devices.append("gpu")
    seconds, timed = {}, len(devices) > 1
    for each in devices:
        print(f"{title}: compiling for the {each.upper()}...", flush=True)
        began = time.monotonic()
        outcome = timings.measure(functools.partial(job, each, timed))
        if isinstance(outcome, str):
            print(f"{title}: failed on the {each.upper()}: {outcome}")
            continue
        seconds[each] = outcome
        measured = f"; its work takes {1e3 * outcome:.3g} ms" if timed else ""
        print(f"{title}: ready after {time.monotonic() - began:.0f} s{measured}")
    if contest and seconds:
        timings.remember(work, seconds if timed else {})
        print(f"{title}: auto takes the {(timings.faster(work) or 'cpu').upper()}")
    return bool(seconds)


def _device(args: argparse.Namespace, node: str) -> str:
    given = read_parameters(args.params, node) if args.params else {}
    return updated(NodeSettings(), {"device": args.device or given.get("device", "auto")}).device


def _planner_settings(path: str | None, node: str) -> PlannerSettings:
    from ucenter_ros.planning.planner import pinned_shapes

    own = declarations(PlannerSettings)
    given = read_known(path, node, own | declarations(NodeSettings)) if path else {}
    settings = updated(PlannerSettings(), {name: given[name] for name in own if name in given})
    pinned_shapes(settings)  # a wrong one is refused before any work
    return settings


def _step(settings: Settings, device: str, timed: bool) -> float:
    """The 99th percentile of a control step, along the crosswind mission."""
    runtime.prepare(device)
    from ucenter_ros.cli.measure import time_steps
    from ucenter_ros.control.supervisor import Supervisor

    Supervisor(settings)
    if not timed:
        return 0.0
    steps = time_steps(settings)
    if device == "gpu" and not steps.flew:
        raise RuntimeError("it did not fly the simulated mission")
    return steps.p99


def _batch(settings: PlannerSettings, device: str, timed: bool) -> float:
    """The time for each solved plan of a batch."""
    runtime.prepare(device)
    from ucenter_ros.cli.measure import time_batch
    from ucenter_ros.planning.planner import Planner, pinned_shapes
    from ucenter_ros.planning.random_cases import random_batch

    planner = Planner(settings.planner.method, settings.planner.workers or None)
    for shape in pinned_shapes(settings):
        planner.pin(shape)
    if not timed:
        return 0.0
    plans = time_batch(planner, random_batch("quadrotor", CASES))
    if not plans.success.any():
        raise RuntimeError("it solved none of a batch")
    return plans.solve_seconds / int(plans.success.sum())
