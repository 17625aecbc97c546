"""`ucenter study`: the studies of the paper, each as a table and a figure."""

import argparse
import importlib
import sys
from pathlib import Path

from ucenter_ros import runtime
from ucenter_ros.cli.planning_options import METHODS
from ucenter_ros.cli.plots.figure import check_picture
from ucenter_ros.cli.studies import Options, Report
from ucenter_ros.cli.table import format_table
from ucenter_ros.errors import InputError, nearest
from ucenter_ros.files import atomic_write, printable
from ucenter_ros.parameters.declare import Parameter

STUDIES = ("parameters", "batch", "mpc", "mars")
_RANGES = {"cases": Parameter(1, "", "", 1, 100_000), "seed": Parameter(0, "", "", 0, 2**31)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)}; default: all")
    add("--out", type=Path, default=Path("out/study"), metavar="FOLDER", help="default: out/study")
    add("--method", choices=METHODS[1:], help="default: both; `parameters` is about consensus")
    add("--cases", type=int, default=1000, help="in `batch` and `mars`; default: 1000")
    add("--seed", type=int, default=0, help="of the cases and the gusts")
    add("--device", choices=runtime.DEVICES, default="auto")


def run(args: argparse.Namespace) -> int:
    """Exit 1 if fewer plans pass than in the paper, or the mission is not flown."""
    names = list(dict.fromkeys(args.studies or STUDIES))
    for name in names:
        if name not in STUDIES:
            raise InputError(f"no study is called {name!r}; {nearest(name, STUDIES)}")
        check_picture(args.out / f"{name}.png")
    for name, allowed in _RANGES.items():
        allowed.check(f"--{name}", getattr(args, name))
    runtime.prepare(args.device, work=None if "mpc" in names else runtime.BATCH)
    methods = (args.method,) if args.method else METHODS[1:]
    shortfalls = []
    for name in names:
        table, figure = args.out / f"{name}.md", args.out / f"{name}.png"
        with atomic_write(table) as file:
            print(f"{name}: compiling and solving...", file=sys.stderr, flush=True)
            module = importlib.import_module(f"ucenter_ros.cli.studies.{name}")
            report: Report = module.study(Options(methods, args.cases, args.seed, figure))
            text = f"{report.title}\n\n{format_table(report.rows)}\n"
            file.write(text.encode())
        print(f"{text}\nwrote {printable(table)} and {printable(figure)}\n", flush=True)
        shortfalls += [f"{name} fell short: {shortfall}" for shortfall in report.shortfalls]
    for shortfall in shortfalls:
        print(shortfall, file=sys.stderr)
    return 1 if shortfalls else 0
