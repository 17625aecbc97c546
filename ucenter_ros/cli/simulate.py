"""`ucenter simulate`: fly a mission in closed loop without ROS, once or many times."""

import argparse
import math
import os
import sys

import numpy as np
from tqdm import tqdm

from ucenter_ros import runtime
from ucenter_ros.cli.plots.figure import check_picture
from ucenter_ros.control.settings import load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.files import printable
from ucenter_ros.parameters.declare import Parameter, updated
from ucenter_ros.parameters.file import override
from ucenter_ros.sim.campaign import Run, Score, scores, summary
from ucenter_ros.sim.missions import MISSIONS, SHOWN_BY, Mission, mission, through
from ucenter_ros.sim.plants import COMMANDS, PLANTS, make_plant
from ucenter_ros.sim.worlds import read_world
from ucenter_ros.world import poses

_RANGES = {
    "runs": Parameter(1, "", "", 1, 100_000),
    "seed": Parameter(0, "", "", 0, 2**31),
    "jobs": Parameter(1, "", "", 1, 1024),
    "duration": Parameter(1.0, "s", "", 0.1, 3600),
    "linger": Parameter(1.0, "s", "", 0.1, 3600),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("mission", nargs="?", default="crosswind", choices=MISSIONS, help="default: crosswind")
    add("--runs", type=int, default=1, help="how many flights, with consecutive seeds")
    add("--seed", type=int, default=0, help="of the first flight")
    add("--plant", choices=PLANTS, default="ideal", help="the model itself, or RotorPy with flaws")
    add("--via", choices=COMMANDS, default="wrench", help="the command that the plant obeys")
    add("--sensor", choices=SHOWN_BY, default="mission", help="what shows the world")
    add("--world", metavar="FILE", help="an OctoMap .bt or a .pcd, in place of the mission")
    for end in ("--start", "--goal"):
        add(end, type=float, nargs=3, metavar=("X", "Y", "Z"), help="in that world")
    add("--params", metavar="FILE", help="a ROS parameter file of ucenter_mpc")
    add("--node", default="ucenter_mpc", help="its full name, if that file has several")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="override a parameter")
    add("--duration", type=float, metavar="SECONDS", help="default: the mission's own")
    add("--linger", type=float, metavar="SECONDS", help="end a flight after so long at the goal")
    add("--picture", metavar="FILE", help="draw the flight with the least clearance")
    add("--jobs", type=int, help="processes to use; default: one for each core")
    add("--device", choices=runtime.DEVICES, default="auto")


def _own_world(args: argparse.Namespace) -> Mission | None:
    given = [args.world, args.start, args.goal]
    if not any(given):
        return None
    if not (all(given) and poses.within([*args.start, *args.goal])):
        raise InputError("--world, --start and --goal go together, and the places must be finite")
    if args.plant != "ideal" and min(args.start[2], args.goal[2]) <= 0:
        raise InputError(f"the {args.plant} plant's ground is at z = 0: choose places above it")
    return through(read_world(args.world), args.start, args.goal)


def run(args: argparse.Namespace) -> int:
    """Exit 1 if any flight collides, or does not end at a goal that stands still."""
    for name, allowed in _RANGES.items():
        if getattr(args, name) is not None:
            allowed.check(f"--{name}", getattr(args, name))
    settings = updated(load_settings(args.params, args.node), dict(map(override, args.set)))
    own = _own_world(args)
    world = own or mission(args.mission, args.seed)
    make_plant(args.plant, world, settings)  # a missing extra is reported before any work
    if args.picture:
        check_picture(args.picture)
    device = runtime.prepare(args.device, work=settings.mpc.work)
    seeds = range(args.seed, args.seed + args.runs)
    how = (
        args.plant,
        args.via,
        args.duration,
        args.linger or (1.0 if own else math.inf),
        args.sensor,
        own,
    )
    runs = [Run(args.mission, settings, seed, *how) for seed in seeds]
    flight = runs[0].fly() if args.runs == 1 else None
    if flight:
        results = [Score.of(flight)]
    else:
        flown = scores(runs, args.jobs or len(os.sched_getaffinity(0)), device)
        results = list(tqdm(flown, total=args.runs, unit="flight", disable=not sys.stderr.isatty()))

    closest = int(np.argmin([score.clearance for score in results]))
    must_arrive = math.isinf(world.goal_seconds)
    failed = [
        str(seed)
        for seed, score in zip(seeds, results, strict=True)
        if score.collided or (must_arrive and score.settled is None)
    ]
    median, slow = 1e3 * np.nanpercentile(np.hstack([s.step_seconds for s in results]), (50, 99))
    figures = {
        "mission": f"{world.name}, on the {args.plant} plant, by {args.via}",
        **summary(results),
        "step (ms)": f"{median:.2f} median, {slow:.2f} 99th percentile",
        "closest seed": str(seeds[closest]),
        "failed seeds": ", ".join(failed) or "none",
    }
    for name, figure in figures.items():
        print(f"{name:<16}{figure}")
    if args.picture:
        from ucenter_ros.cli.plots.flight import draw_flight

        title = f"{world.name}, seed {seeds[closest]}"
        draw_flight(flight or runs[closest].fly(), args.picture, title)
        print(f"{'picture':<16}{printable(args.picture)}")
    return 1 if failed else 0
