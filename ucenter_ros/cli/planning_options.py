"""What `ucenter plan` and `ucenter generate` share: options, and the progress bar."""

import argparse
import sys

from tqdm import tqdm

from ucenter_ros import runtime

METHODS = ("auto", "riccati", "consensus")


def positive(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 4096:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 4096; got {text!r}")
    return int(text)


def add_vehicle_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--params", metavar="FILE", help="the controller's parameter file, for vehicle and limits")
    add("--node", default="ucenter_mpc", help="its full name, if that file has several")


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, default="auto", help="auto picks by device")
    parser.add_argument("--device", choices=runtime.DEVICES, default="auto")
    parser.add_argument("--workers", type=positive, help="cores or devices to use (default: all)")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def progress_bar(total: int, quiet: bool, done: int = 0) -> tqdm:
    """A bar on standard error, redrawn seldom where that is a log."""
    interval = 0.1 if sys.stderr.isatty() else 10.0
    return tqdm(total=total, initial=done, unit=" plans", disable=quiet, mininterval=interval)
