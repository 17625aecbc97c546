"""`ucenter demo`: fly a mission over DDS on loopback, and leave a picture, a bag and the logs."""

import argparse
import os
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from ucenter_ros import loopback
from ucenter_ros.cli.executables import require_ros
from ucenter_ros.cli.plots.flight import draw_flight
from ucenter_ros.control.settings import NodeSettings, Settings, load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.files import printable
from ucenter_ros.parameters.declare import declarations, updated
from ucenter_ros.parameters.file import read_parameters
from ucenter_ros.sim.record import ARRIVED
from ucenter_ros.sim.settings import SimSettings

if TYPE_CHECKING:
    from ucenter_ros.nodes.demo.trial import Outcome

ANSWERED = 0.9  # the share of the odometry that must get a command
# The least clearance (m) and the latest arrival (s) on the crosswind mission, by plant.
CROSSWIND_LIMITS = {"ideal": (0.3, 8.0), "rotorpy": (0.15, 12.0)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    declared = declarations(SimSettings)
    for name in ("mission", "plant", "command"):
        item = declared[name]
        parser.add_argument(
            f"--{name}", dest=f"sim_{name}", choices=item.choices, default=item.default,
            help=f"{item.meaning} Default: {item.default}.",
        )  # fmt: skip
    parser.add_argument("--seed", type=int, default=0, help=declared["seed"].meaning)
    parser.add_argument("--params", metavar="FILE", help="the controller's ROS parameter file")
    parser.add_argument(
        "--node", default="ucenter_mpc", help="its full name, if that file has several"
    )
    parser.add_argument(
        "--lockstep", action="store_true", help="simulated time, which waits for each command"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("out/demo"), metavar="FOLDER", help="default: out/demo"
    )


def run(args: argparse.Namespace) -> int:
    chosen = {name: getattr(args, f"sim_{name}") for name in ("mission", "plant", "command")}
    sim = updated(SimSettings(), {**chosen, "seed": args.seed, "lockstep": args.lockstep})
    settings = load_settings(args.params, args.node)
    require_ros()
    from ucenter_ros.nodes.demo.harness import NodeFailure

    _prepare_folder(args.out)
    loopback.confine()
    try:
        outcome = _fly(sim, settings, _node_parameters(args.params, args.node), args.out)
    except NodeFailure as failure:
        print(f"ucenter demo: {failure}", file=sys.stderr)
        return 1
    passed = _summarise(outcome, sim)
    print(f"bag      {printable(args.out / 'bag')}")
    try:
        draw_flight(outcome.flight, args.out / "flight.png", f"The {sim.mission} mission over DDS")
        print(f"picture  {printable(args.out / 'flight.png')}")
    except InputError as error:
        print(f"no picture: {error}", file=sys.stderr)
    return 0 if passed else 1


def _node_parameters(path: str | None, node: str) -> dict[str, Any]:
    given = read_parameters(path, node) if path else {}
    return {name: given[name] for name in declarations(NodeSettings) if given.get(name)}


def _prepare_folder(folder: Path) -> None:
    if (folder / "bag").exists() and not (folder / "ucenter_sim.log").exists():
        raise InputError(f"{folder / 'bag'} exists and is not a demo's: choose another --out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot write in this folder")


def _fly(sim: SimSettings, settings: Settings, node: dict[str, Any], folder: Path) -> "Outcome":
    from ucenter_ros.nodes.demo.harness import harness
    from ucenter_ros.nodes.demo.trial import Trial

    print(f"Starting ucenter_sim and ucenter_mpc on loopback, with logs in {printable(folder)}.")
    print("The first start compiles the controller; later ones use the cache.", flush=True)
    with harness(folder) as ros:
        ros.defer_signals()
        trial = Trial(ros, sim, settings, node)
        layout = "flying {bar:30} {n:.1f} of {total:g} s"
        with tqdm(total=trial.mission.duration, bar_format=layout, mininterval=1.0) as bar:
            outcome = trial.fly(progress=lambda elapsed: bar.update(elapsed - bar.n))
    shutil.rmtree(folder / "bag", ignore_errors=True)
    trial.recorder.write_bag(folder / "bag", sim.lockstep)
    return outcome


def _summarise(outcome: "Outcome", sim: SimSettings) -> bool:
    """Print each figure beside its limit, and say whether all are met."""
    flight, rate, arrival = outcome.flight, outcome.command_rate, outcome.flight.settled()
    least, latest = CROSSWIND_LIMITS[sim.plant] if sim.mission == "crosswind" else (0.0, np.inf)
    keeps_rate = rate >= ANSWERED * sim.rate
    checks = [
        ("commands a second", f"{rate:.1f}", f"at least {ANSWERED * sim.rate:g}", keeps_rate),
        (
            "least clearance",
            f"{flight.least_clearance:.2f} m",
            f"at least {least:g} m",
            flight.least_clearance >= least,
        ),
        ("compilations in flight", str(outcome.compilations), "none", not outcome.compilations),
    ]
    if sim.mission != "patrol":  # whose goal keeps moving on
        checks.append(
            (
                f"within {ARRIVED:g} m of the goal",
                "never" if arrival is None else f"from {arrival:.1f} s",
                f"by {latest:g} s" if np.isfinite(latest) else "by the end",
                arrival is not None and arrival <= latest,
            )
        )
    print()
    for name, figure, limit, met in checks:
        print(f"{name:<26}{figure:<14}{limit:<18}{'ok' if met else 'FAILED'}")
    timings = {"solve time": flight.solve_seconds, "odometry to command": outcome.latency}
    for name, seconds in timings.items():
        median, high = 1e3 * np.nanpercentile(seconds, (50, 99))
        print(f"{name:<26}{median:.1f} ms at the median, {high:.1f} ms at the 99th percentile")
    for code, message in outcome.faults.items():
        print(f"reported: {code}: {message}")
    if not keeps_rate:
        print(f"Odometry came {outcome.odometry_rate:.1f} times a second, of {sim.rate:g}.")
        print("This machine is slow or busy: see `ucenter doctor`, or fly with --lockstep.")
    print()
    return all(met for *_, met in checks)
