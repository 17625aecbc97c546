"""The `ucenter` command: choose a subcommand, run it, and turn bad input into exit code 2.

A subcommand is the module of its name, with `add_arguments(parser)` and `run(args) -> int`.
Only the chosen one is imported, so `ucenter --help` does not wait for JAX.
"""

import argparse
import importlib
import io
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from ucenter_ros import __version__
from ucenter_ros.errors import InputError
from ucenter_ros.files import printable

COMMANDS = {
    "demo": "fly the crosswind mission over DDS, with a picture and a bag",
    "simulate": "fly a mission in closed loop without ROS",
    "plan": "solve the problems in a JSON or YAML file",
    "generate": "make a Monte Carlo data set of plans",
    "replay": "run the controller over a bag, a ULog or a telemetry log",
    "identify": "learn the vehicle's parameters from a recorded flight",
    "study": "reproduce a study of the paper as a table and a figure",
    "compile": "compile ahead, so that the nodes start at once",
    "bench": "measure the solver on this device",
    "doctor": "check this machine, with a remedy for each failure",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 1 when the work ran and fell short, 2 for bad input."""
    arguments = list(map(_with_home, sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # it may take only ASCII
    parser = argparse.ArgumentParser(prog="ucenter", description="Robust MPC and batch planning.")
    parser.add_argument("--version", action="version", version=f"ucenter_ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if arguments[:1] == [name]:
                module = importlib.import_module(f"ucenter_ros.cli.{name}")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
        args = parser.parse_args(arguments)
        return int(args.run(args))
    except InputError as error:
        print(f"ucenter {arguments[0]}: {_naming(str(error), arguments)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130


def _with_home(argument: str) -> str:
    """A shell leaves the ~ of `--out=~/x` and of `"~/my plans"` as it is."""
    return re.sub(r"^(--[\w-]+=)?~(?=/)", lambda m: (m[1] or "") + str(Path.home()), argument)


def _naming(message: str, arguments: list[str]) -> str:
    """The message, with the user's file names on one line."""
    for part in {part for argument in arguments for part in re.split("[=/]", argument)}:
        if part.strip():
            message = message.replace(part, printable(part))
    return message


if __name__ == "__main__":
    sys.exit(main())
