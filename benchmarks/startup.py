"""From starting `ucenter_mpc` to its first command, beside importing JAX and rclpy.

python benchmarks/startup.py
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from ucenter_ros import loopback
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.runtime.cache import VARIABLE

MOST_RATIO, MOST_MEGABYTES = 2.0, 900.0
PERIOD = 0.01  # s between odometry messages


class Start(NamedTuple):
    seconds: float
    peak: float  # MB
    resident: float


class Figures(NamedTuple):
    ratios: list[float]  # a warm start over the import, in each round
    cold_peak: float  # MB
    cold: Start
    warm: list[Start]
    imports: list[float]  # s


def start_node(folder):
    """Start the node beside a vehicle that is already sending odometry, as in the air."""
    with harness(folder) as ros:
        odometry = Odometry(child_frame_id="base_link")
        odometry.header.frame_id, odometry.pose.pose.position.z = "map", 2.0
        publisher = ros.create_publisher(Odometry, "odom", 1)

        def send():
            odometry.header.stamp = ros.get_clock().now().to_msg()
            publisher.publish(odometry)

        ros.create_timer(PERIOD, send)
        commands = ros.listen(WrenchStamped, "cmd_wrench")
        began = time.perf_counter()
        node = ros.start("mpc", {"autostart": True})
        ros.wait(lambda: commands)
        seconds = time.perf_counter() - began
        status = Path(f"/proc/{node.process.pid}/status").read_text()
    sizes = (re.search(rf"{key}:\s+(\d+)", status)[1] for key in ("VmHWM", "VmRSS"))
    return Start(seconds, *(int(kibibytes) * 1024 / 1e6 for kibibytes in sizes))


def import_seconds():
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import jax, rclpy"], check=True)
    return time.perf_counter() - began


def measure(rounds=5):
    """One start with an empty cache, then rounds of the import and a warm start."""
    environment = dict(os.environ)
    try:
        with tempfile.TemporaryDirectory() as folder:
            loopback.confine()
            os.environ[VARIABLE] = folder
            os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installation has its bytecode
            cold = start_node(Path(folder))
            pairs = [(import_seconds(), start_node(Path(folder))) for _ in range(rounds)]
    finally:
        os.environ.clear()
        os.environ.update(environment)
    ratios = [start.seconds / seconds for seconds, start in pairs]
    imports, warm = map(list, zip(*pairs, strict=True))
    return Figures(ratios, cold.peak, cold, warm, imports)


def main():
    figures = measure()
    for name, start in (("cold", figures.cold), ("warm", statistics.median_low(figures.warm))):
        print(
            f"{name}: {start.seconds:.2f} s to the first command; "
            f"{start.peak:.0f} MB at most, and {start.resident:.0f} MB then"
        )
    print(f"import jax, rclpy: {statistics.median(figures.imports):.2f} s")
    ratio = statistics.median(figures.ratios)
    print(f"warm over import: {ratio:.2f} ({min(figures.ratios):.2f} to {max(figures.ratios):.2f})")
    return 0 if ratio <= MOST_RATIO and figures.cold_peak < MOST_MEGABYTES else 1


if __name__ == "__main__":
    sys.exit(main())
