"""Starting nodes as child processes whose DDS traffic cannot leave this machine."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

PARENT = "_UCENTER_PARENT"  # the process that started a node, and that the node must not outlive
# Each of these can send discovery to another host, whatever the range says.
_REACHING_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
    "ZENOH_SESSION_CONFIG_URI",
    "ZENOH_CONFIG_OVERRIDE",
)


def stay_local(environment: MutableMapping[str, str]) -> None:
    """Keep the nodes that start with this environment on loopback."""
    for name in _REACHING_OUT:
        environment.pop(name, None)
    if environment.get("RMW_IMPLEMENTATION") == "rmw_zenoh_cpp":
        del environment["RMW_IMPLEMENTATION"]  # a local Zenoh router may forward to a vehicle
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"


def confine() -> None:
    """Keep this process and its children on loopback, in a ROS domain other than the user's."""
    stay_local(os.environ)
    domains = [n for n in range(60, 101) if str(n) != os.environ.get("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = str(domains[os.getpid() % len(domains)])


def orphaned() -> bool:
    """Whether `node_process` started this process, and its caller has since been killed."""
    return PARENT in os.environ and os.environ[PARENT] != str(os.getppid())


@contextmanager
def node_process(
    name: str,
    log: Path,
    namespace: str,
    parameters: Mapping[str, Any],
    arguments: Sequence[str] = (),
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run the node `ucenter_NAME` for the length of the block, with its output in `log`."""
    command = [sys.executable, "-m", f"ucenter_ros.nodes.{name}", "--ros-args", *arguments]
    command += ["-r", f"__ns:={namespace}"]
    for key, value in parameters.items():
        text = yaml.safe_dump(value, default_flow_style=True, width=2**20).splitlines()[0]
        command += ["-p", f"{key}:={text}"]
    with open(log, "wb") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            env={**os.environ, PARENT: str(os.getpid())},
        )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
