"""The nodes' executables, which say what to install where there is no ROS 2."""

import importlib
import sys

from ucenter_ros.errors import InputError, require


def require_ros() -> None:
    """Raise InputError, with both remedies, unless rclpy can be imported."""
    try:
        require("rclpy", "ros")
    except InputError as error:
        raise InputError(f"no ROS 2 is sourced. Source one, or use the wheels: {error}") from error


def _run(module: str) -> int:
    try:
        require_ros()
        return int(importlib.import_module(f"ucenter_ros.nodes.{module}").main())
    except InputError as error:
        print(f"ucenter_{module.rpartition('.')[2]}: {error}", file=sys.stderr)
        return 2


def gazebo() -> int:
    return _run("bridges.gazebo")


def mavlink() -> int:
    return _run("bridges.mavlink")


def mpc() -> int:
    return _run("mpc")


def planner() -> int:
    return _run("planner")


def px4() -> int:
    return _run("bridges.px4")


def sim() -> int:
    return _run("sim")
