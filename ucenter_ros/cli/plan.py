"""`ucenter plan`: solve the problems in a file."""

import argparse
import os
from pathlib import Path

from ucenter_ros import runtime
from ucenter_ros.cli.planning_options import add_solver_options, add_vehicle_options, progress_bar
from ucenter_ros.cli.plots.figure import check_picture
from ucenter_ros.errors import InputError
from ucenter_ros.files import atomic_write, check_writable, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problems", type=Path, metavar="PROBLEMS", help="a JSON or YAML file")
    parser.add_argument("--out", type=Path, required=True, help="the .npz file to write")
    parser.add_argument(
        "--plot", nargs="?", const="", metavar="PICTURE",
        help="draw the plans as .png, .svg or .pdf (default: a .png beside the output)",
    )  # fmt: skip
    add_vehicle_options(parser)
    add_solver_options(parser)


def run(args: argparse.Namespace) -> int:
    picture = (
        None if args.plot is None else Path(args.plot or f"{args.out.parent / args.out.stem}.png")
    )
    paths = [
        os.path.realpath(path) for path in (args.problems, args.params, args.out, picture) if path
    ]
    if len(set(paths)) < len(paths):
        raise InputError("the problem file, --params, --out and --plot must be different files")
    if picture:
        check_picture(picture)
    runtime.prepare(args.device, work=runtime.BATCH)

    from ucenter_ros.planning.planner import Planner
    from ucenter_ros.planning.plans import LISTED, write_arrays
    from ucenter_ros.planning.problem_file import read_problems

    batch = read_problems(args.problems, args.params, args.node)
    for path in filter(None, (args.out, picture)):
        check_writable(path)
    with progress_bar(len(batch), args.quiet) as bar:
        plans = Planner(args.method, args.workers).solve(batch, bar.update, explained=LISTED)
    with atomic_write(args.out) as file:
        write_arrays(file, batch, plans.arrays() | {"solve_seconds": plans.solve_seconds})
    print(plans.summary())
    print(f"wrote {printable(args.out)}; solving took {plans.solve_seconds:.2f} s")
    if picture:
        from ucenter_ros.cli.plots.plans import draw_plans

        draw_plans(batch, plans, picture, printable(args.problems.name))
        print(f"wrote {printable(picture)}")
    return 0 if plans.success.all() else 1
