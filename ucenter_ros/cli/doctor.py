"""`ucenter doctor`: check what a flight needs, and give each failure its remedy."""

import argparse
import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator

from ucenter_ros import __version__, runtime
from ucenter_ros.cli.findings import Finding, show
from ucenter_ros.control.settings import NodeSettings, Settings, load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import declarations, updated
from ucenter_ros.parameters.file import read_parameters
from ucenter_ros.runtime import cache

OLDEST = {"jax": (0, 6, 2), "jaxlib": (0, 6, 2), "numpy": (1, 26)}
NODE_IMPORTS = "rclpy.lifecycle, nav_msgs.msg, visualization_msgs.msg, diagnostic_msgs.msg"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--params", metavar="FILE", help="the node's parameter file")
    parser.add_argument(
        "--node", default="ucenter_mpc", help="its full name, if that file has several"
    )
    parser.add_argument("--device", choices=runtime.DEVICES, help="in place of the file's")
    parser.add_argument(
        "--connection", help="check the link to an autopilot instead, as autopilot.launch.py has it"
    )
    parser.add_argument("--system-id", default="", metavar="ID", help="of that autopilot")


def run(args: argparse.Namespace) -> int:
    if args.connection is not None:
        from ucenter_ros.cli.doctor_link import examine_connection

        return show(examine_connection(args.connection, args.system_id, args.params, args.node))
    settings = load_settings(args.params, args.node)
    given = read_parameters(args.params, args.node) if args.params else {}
    if args.device:
        given["device"] = args.device
    own = {name: given[name] for name in declarations(NodeSettings) if name in given}
    node = updated(NodeSettings(), own)
    return show(examine(settings, node))


def examine(settings: Settings, node: NodeSettings) -> Iterator[Finding]:
    """In the order of a node's start. Solving is tried only where JAX and the device work."""
    yield (versions := check_versions())
    yield from check_ros()
    yield check_cache()
    yield from check_power_mode()
    refusals: list[str] = []
    runtime.pin_to_cpus([int(cpu) for cpu in node.realtime.cpus], refusals.append)
    if versions.verdict == "FAIL":
        return
    yield (device := check_device(node.device, settings.mpc.work))
    if device.verdict == "FAIL":
        return
    yield check_solve()
    yield check_rate(settings)
    runtime.set_realtime_priority(node.realtime.priority, refusals.append)
    for refusal in refusals:
        yield Finding("FAIL", "scheduling", refusal, "correct realtime.* or the limit")
    if not refusals and (node.realtime.cpus or node.realtime.priority):
        yield Finding("ok", "scheduling", "realtime.cpus and realtime.priority are granted")


def check_versions() -> Finding:
    remedy = 'pip install "jax>=0.6.2"; beside a sourced ROS 2, add "numpy<2"'
    if fault := _import_fault("jax"):
        return Finding("FAIL", "versions", f"JAX cannot be imported: {fault}", remedy)
    found = {name: importlib.metadata.version(name) for name in OLDEST}
    text = f"ucenter_ros {__version__}, Python {platform.python_version()} on {platform.machine()}"
    text += "".join(f", {name} {version}" for name, version in found.items())
    for name, version in found.items():
        if tuple(map(int, re.findall(r"\d+", version))) < OLDEST[name]:
            return Finding("FAIL", "versions", f"{text}: {name} is too old", remedy)
    return Finding("ok", "versions", text)


def check_ros() -> Iterator[Finding]:
    sourced = os.environ.get("ROS_DISTRO")
    wheels = [name for name in ("ros-rclpy", "ros-jazzy-rclpy") if _installed(name)]
    if not sourced and not wheels:
        remedy = 'for the nodes, source a ROS 2, or in the checkout: pip install ".[ros]"'
        yield Finding("note", "ROS 2", "none; planning, simulation and replay need none", remedy)
        return
    found = ", ".join(f"{name} {_installed(name)} from PyPI" for name in wheels) or f"{sourced}"
    if fault := _import_fault(NODE_IMPORTS):
        remedy = "use the Python that ROS 2 was built for, in a venv with --system-site-packages"
        yield Finding("FAIL", "ROS 2", f"{found}, but {fault}", remedy)
        return
    yield Finding("ok", "ROS 2", found)
    if fault := _import_fault("ucenter_interfaces.srv"):
        remedy = "for ucenter_planner: make setup, or colcon build --base-paths . interfaces"
        yield Finding("note", "interfaces", fault, remedy)
    else:
        yield Finding("ok", "interfaces", "ucenter_interfaces is built")


def check_cache() -> Finding:
    folder = runtime.cache_folder()
    if fault := cache.cache_fault(folder):
        return Finding("FAIL", "cache", fault, f"set {cache.VARIABLE} to a folder of your own")
    return Finding("ok", "cache", f"{folder} holds {len(os.listdir(folder))} programs")


def check_power_mode() -> Iterator[Finding]:
    if not shutil.which("nvpmodel"):
        return
    answer = subprocess.run(["nvpmodel", "-q"], capture_output=True, text=True, errors="replace")
    mode = re.search(r"Power Mode: *(\S+)", answer.stdout)
    if mode and mode[1].startswith("MAXN"):
        yield Finding("ok", "power mode", mode[1])
    else:
        remedy = "for full speed choose MAXN, and run jetson_clocks: see docs/jetson.md"
        yield Finding("note", "power mode", mode[1] if mode else "unknown", remedy)


def check_device(wanted: str, work: str | None = None) -> Finding:
    warnings: list[str] = []
    try:
        device = runtime.prepare(wanted, warnings.append, work)
    except InputError as error:
        text, _, remedy = str(error).rpartition("; ")
        return Finding("FAIL", "device", text or remedy, remedy if text else "")
    for warning in warnings:
        if warning.startswith("running on the CPU"):
            text, _, remedy = warning.rpartition("; ")
            return Finding("note", "device", text, remedy)
    import jax

    return Finding(
        "ok", "device", f"{device} ({jax.devices()[0].device_kind}), {os.cpu_count()} cores"
    )


def check_solve() -> Finding:
    from ucenter_ros.planning.planner import Planner
    from ucenter_ros.planning.random_cases import random_batch

    plans = Planner().solve(random_batch("quadrotor", 1))
    if plans.success[0]:
        return Finding("ok", "trial solve", f"solved in {1e3 * plans.solve_seconds:.0f} ms")
    remedy = f"delete {runtime.cache_folder()}, and try --device cpu"
    return Finding("FAIL", "trial solve", plans.explain(0), remedy)


def check_rate(settings: Settings) -> Finding:
    from ucenter_ros.cli.measure import time_steps

    return judge_rate(*time_steps(settings), settings.supervisor.max_rate)


def judge_rate(median: float, p99: float, flew: bool, rate: float) -> Finding:
    text = (
        f"a step takes {1e3 * median:.1f} ms, and 99% take under {1e3 * p99:.1f} ms; "
        f"{rate:g} Hz allows {1e3 / rate:.1f} ms"
    )
    if not flew:
        remedy = "see why with ucenter simulate --params FILE, and docs/tuning.md"
        return Finding("FAIL", "control rate", f"{text}; but the simulated mission failed", remedy)
    if p99 > 1 / rate:
        remedy = "free the CPUs, or lower supervisor.max_rate or mpc.scenarios: see ucenter bench"
        return Finding("FAIL", "control rate", text, remedy)
    return Finding("ok", "control rate", text)


def _installed(distribution: str) -> str | None:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


def _import_fault(modules: str) -> str | None:
    """Import in a child: a mismatched binary may crash, and the ROS wheels restart Python."""
    command = [sys.executable, "-c", f"import {modules}"]
    child = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if child.returncode == 0:
        return None
    return (child.stderr.strip().splitlines() or [f"Python ended with {child.returncode}"])[-1]
