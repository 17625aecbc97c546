"""`ucenter replay`: run the controller over a recording, and compare its commands."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from ucenter_ros import runtime
from ucenter_ros.cli.plots.figure import check_picture
from ucenter_ros.cli.plots.flight import draw_flight
from ucenter_ros.cli.plots.replayed import Sketch
from ucenter_ros.control.settings import load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.files import printable
from ucenter_ros.parameters.declare import updated
from ucenter_ros.parameters.file import override
from ucenter_ros.replay import replay
from ucenter_ros.replay.comparison import DAMAGE, THRUST_SHARE, TORQUE_ACCELERATION
from ucenter_ros.replay.run import protect
from ucenter_ros.replay.topics import ROLES

if TYPE_CHECKING:
    from ucenter_ros.replay.player import Step

RECORDINGS = "a bag's folder; one .mcap, .db3 or ROS 1 .bag file; a .ulg; or a .tlog"


def add_topics(parser: argparse.ArgumentParser, roles: Iterable[str]) -> None:
    """An option for the state, and one for each of the roles. `asked_topics` reads them."""
    add = parser.add_argument_group("topics", "Found by themselves; 'none' omits one.").add_argument
    add(
        "--odom", dest="topic_odom", metavar="TOPIC",
        help="the odometry, poses or estimate to take as the state; or /tf:FRAME[@WORLD]",
    )  # fmt: skip
    for role in roles:
        kind, option = ROLES[role]
        add(option, dest=f"topic_{role}", metavar="TOPIC", help=f"the {kind} to take as {role}")


def asked_topics(args: argparse.Namespace) -> dict[str, str | None]:
    given = vars(args).items()
    return {key.removeprefix("topic_"): name for key, name in given if key.startswith("topic_")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", metavar="RECORDING", help=RECORDINGS)
    add("--out", metavar="CSV", help="write the commands: t, thrust, three torques, status")
    add("--plot", metavar="PICTURE", nargs="?", const="replay.png", help="default: replay.png")
    add("--params", metavar="FILE", help="the controller's ROS parameter file")
    add("--node", default="ucenter_mpc", help="its full name, if that file has several")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="override a parameter")
    add("--device", choices=runtime.DEVICES, help="where to compute; default: cpu")
    add(
        "--goal", type=float, nargs=3, metavar=("X", "Y", "Z"),
        help="fly here, in the odometry's frame, instead of to the bag's goals",
    )  # fmt: skip

    add_topics(parser, ROLES)

    add = parser.add_argument_group("checking", "A difference exits 1, and damage 2.").add_argument
    add("--check", action="store_true", help="compare with the commands in the bag")
    add("--baseline", metavar="CSV", help="compare with an earlier --out instead")
    add(
        "--thrust-tolerance", type=float, metavar="N",
        help=f"default: {100 * THRUST_SHARE:g}%% of the vehicle's weight",
    )  # fmt: skip
    add(
        "--torque-tolerance", type=float, metavar="NM",
        help=f"default: the inertia times {TORQUE_ACCELERATION:g} rad/s^2",
    )  # fmt: skip
    add("--skip", type=float, default=0.0, metavar="SECONDS", help="leave the start uncompared")


def run(args: argparse.Namespace) -> int:
    settings = updated(load_settings(args.params, args.node), dict(map(override, args.set)))
    protect(args.out, args.params)
    if args.plot:
        check_picture(args.plot)
        protect(args.plot, args.bag, args.params, args.baseline, args.out)
    if args.device:
        runtime.prepare(args.device, work=settings.mpc.work)
    sketch = Sketch(settings.obstacles.margin) if args.plot else None
    layout = "replaying: {n:.1f} s of the bag"
    with tqdm(bar_format=layout, leave=False, disable=None, mininterval=0.5) as bar:

        def watch(step: "Step") -> None:
            bar.update(step.time - bar.n)
            if sketch:
                sketch.add(step)

        summary = replay(
            args.bag,
            settings,
            out=args.out,
            topics=asked_topics(args),
            goal=args.goal,
            check=args.check,
            baseline=args.baseline,
            thrust_tolerance=args.thrust_tolerance,
            torque_tolerance=args.torque_tolerance,
            skip=args.skip,
            watch=watch,
        )
    for warning in summary.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    print(summary)
    if args.out:
        print(f"{'written':<12}{printable(args.out)}")
    if sketch:
        draw_flight(sketch.flight(), args.plot, f"Replay of {Path(args.bag).resolve().name}")
        print(f"{'picture':<12}{printable(args.plot)}")
    if summary.difference and summary.difference.channel == DAMAGE:
        raise InputError(f"{args.bag}: a check cannot pass: {summary.difference}")
    return 1 if summary.difference else 0
