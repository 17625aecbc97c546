"""`ucenter identify`: learn the vehicle's parameters from a recorded flight."""

import argparse
import importlib.util
import json
import sys
from pathlib import Path
from typing import Any

import yaml

from ucenter_ros.autopilot.settings import Px4Settings
from ucenter_ros.cli.plots.figure import check_picture
from ucenter_ros.cli.plots.fit import draw_fit
from ucenter_ros.cli.replay import RECORDINGS, add_topics, asked_topics
from ucenter_ros.control.settings import NodeSettings, Settings
from ucenter_ros.errors import InputError
from ucenter_ros.estimation.identification import MIN_STRETCHES, Autopilot, Finding, findings, fit
from ucenter_ros.estimation.identification.stretches import LENGTH, MAX_GAP, Signal
from ucenter_ros.files import atomic_write, check_writable, printable
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.parameters.declare import Parameter, declarations, updated, values
from ucenter_ros.parameters.file import override, read_known
from ucenter_ros.replay.formats import open_recording
from ucenter_ros.replay.run import protect
from ucenter_ros.replay.signals import COMMAND_ROLES, Flown, read_flight

LINK_DELAY = Parameter(0.015, "s", "", 0.0, 0.2)
_UNITS = {name: declared.unit for name, declared in declarations(VehicleSettings).items()}
_AIRFRAME = ("mass", "inertia", "max_thrust", "max_torque")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", metavar="RECORDING", help=RECORDINGS)
    add("--out", metavar="YAML", help="write a parameter file: what was given, and what was found")
    add("--plot", metavar="PICTURE", help="default: --out, ending in .png")
    add(
        "--params", metavar="FILE", help="a ROS parameter file with what is known, such as the mass"
    )
    add("--node", default="ucenter_mpc", help="its full name, if that file has several")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="override a parameter")
    add("--via", choices=("wrench", "rates"), default="", help="what was flown; default: found")
    add(
        "--link-delay", type=float, default=LINK_DELAY.default, metavar="SECONDS",
        help="what the controller and its link add to the delay in an autopilot's own log; "
        "default: %(default)s",
    )  # fmt: skip
    add_topics(parser, COMMAND_ROLES)


def run(args: argparse.Namespace) -> int:
    """Exit 1, and write no parameter file, if the flight shows nothing."""
    link_delay = LINK_DELAY.check("--link-delay", args.link_delay)
    settings, given = _known(args)
    picture = _check_outputs(args)
    with open_recording(args.recording) as recording:
        flown = read_flight(recording, asked_topics(args), settings)
    for warning in recording.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if len(flown.stretches) < MIN_STRETCHES:
        raise InputError(
            f"{args.recording}: it has {len(flown.stretches) * LENGTH:g} s in the air with states "
            f"and commands at {1 / MAX_GAP:g} Hz or more, and {MIN_STRETCHES * LENGTH:g} s are "
            f"needed; read: {', '.join(flown.topics)}"
        )
    fitted = fit(flown.stretches, flown.autopilot, flown.held, args.via)
    autopilot = Autopilot(link_delay, Px4Settings().torque_scale) if flown.autopilot else None
    stated = [name.removeprefix("vehicle.") for name in given]
    found = findings(fitted, settings.vehicle, stated, autopilot)
    shown = [one for one in found if not one.doubt]
    shown += _thrust_to_match(shown, given, flown) if shown else []

    explained = ", ".join(f"{c.name} {max(c.explained, 0):.0%}" for c in fitted.curves)
    lines = [
        ("topics", ", ".join(flown.topics)),
        ("fitted on", f"{fitted.fitted * LENGTH:g} s in the air"),
        ("explains", f"{explained}, of the acceleration in {fitted.tried * LENGTH:g} s more"),
        *((one.name, _figures(one)) for one in shown),
        *(("not shown", f"{one.name}: {one.doubt}") for one in found if one.doubt),
    ]
    if unknown := [n for n in _AIRFRAME if n not in {*stated, *(one.name for one in shown)}]:
        lines.append(("note", f"still at their defaults: {', '.join(unknown)}; give them by --set"))
    name = Path(args.recording).resolve().name
    if picture:
        draw_fit(fitted.curves, flown.start, picture, f"Identified from {name}")
        lines.append(("picture", picture))
    if args.out and shown:
        updated(settings, _changes(shown))
        with atomic_write(args.out) as file:
            file.write(_parameter_file(name, given, shown, found).encode())
        lines.append(("written", args.out))
    for label, text in lines:
        print(f"{label:<21}{printable(text)}")
    return 0 if shown else 1


def _known(args: argparse.Namespace) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the values that the user has stated."""
    own, names = declarations(NodeSettings), declarations(Settings)
    given = read_known(args.params, args.node, names | own) if args.params else {}
    given |= map(override, args.set)
    updated(NodeSettings(), {name: value for name, value in given.items() if name in own})
    changes = {name: value for name, value in given.items() if name not in own}
    if "vehicle.mass" in given:  # the flight may yet show the thrust that lifts it
        mass = names["vehicle.mass"].check("vehicle.mass", given["vehicle.mass"])
        changes.setdefault("vehicle.max_thrust", 2 * mass * GRAVITY)
    settings = updated(Settings(), changes)
    checked = values(settings)
    return settings, {name: checked.get(name, value) for name, value in given.items()}


def _check_outputs(args: argparse.Namespace) -> str | None:
    """Returns the picture's name."""
    picture = args.plot
    if args.out and not picture:
        if importlib.util.find_spec("matplotlib"):
            picture = f"{str(args.out).removesuffix('.yaml').removesuffix('.yml')}.png"
        else:
            print("warning: no picture: that needs the 'plot' extra", file=sys.stderr)
    protect(args.out, args.recording, args.params)
    protect(picture, args.recording, args.params, args.out)
    if picture:
        check_picture(picture)
    for path in filter(None, (args.out, picture)):
        check_writable(path)
    return str(picture) if picture else None


def _thrust_to_match(shown: list[Finding], given: dict[str, Any], flown: Flown) -> list[Finding]:
    """The node refuses a mass that the default max_thrust cannot lift."""
    stated = given | _changes(shown)
    least = 1.1 * stated.get("vehicle.mass", 0.0) * GRAVITY
    if "vehicle.max_thrust" in stated or VehicleSettings().max_thrust >= least:
        return []
    most = max(stretch.signals[Signal.THRUST].values.max() for stretch in flown.stretches)
    remark = "about the most that was asked: the true one may be larger"
    return [Finding("max_thrust", (), (max(float(most), least),), remark=remark)]


def _changes(shown: list[Finding]) -> dict[str, Any]:
    return {f"vehicle.{one.name}": _value(one) for one in shown}


def _value(finding: Finding) -> Any:
    rounded = [float(f"{value:.4g}") for value in finding.values]
    return rounded if len(rounded) > 1 else rounded[0]


def _errors(finding: Finding) -> str:
    errors = " ".join(f"{one.error:.2g}" for one in finding.measured)
    return "; ".join(filter(None, [errors and f"standard error {errors}", finding.remark]))


def _figures(finding: Finding) -> str:
    figures = [f"{value:.4g}" for value in finding.values] + [_UNITS[finding.name]]
    return f"{' '.join(figures).strip()} ({_errors(finding)})"


def _parameter_file(
    source: str, given: dict[str, Any], shown: list[Finding], found: list[Finding]
) -> str:
    fitted = {f"vehicle.{one.name}": one for one in shown}
    lines = [f"# From `ucenter identify` on {json.dumps(printable(source))}."]
    lines += ["/**:", "  ros__parameters:"]
    lines += [f"    {n}: {_yaml(_value(one))}  # {_errors(one)}" for n, one in fitted.items()]
    lines += [f"    # not shown: vehicle.{one.name}: {one.doubt}" for one in found if one.doubt]
    # ROS reads an empty list as no value at all, and no list here is empty but by default.
    kept = {name: v for name, v in given.items() if name not in fitted and v not in ((), [])}
    lines += [f"    {name}: {_yaml(value)}  # as given" for name, value in kept.items()]
    return "\n".join([*lines, ""])


def _yaml(value: Any) -> str:
    plain = list(value) if isinstance(value, tuple) else value
    return yaml.safe_dump([plain], default_flow_style=True, width=10**6).strip()[1:-1]
