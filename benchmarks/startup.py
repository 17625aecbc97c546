"""Starting `ucenter_mpc` with an empty cache and a warm one: seconds until active, and memory.

python benchmarks/startup.py
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ucenter_ros import loopback
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.runtime.cache import VARIABLE

PAIRS = 2


def start_up(folder):
    with harness(folder) as ros:
        start = time.monotonic()
        node = ros.start("mpc", {"autostart": True})
        ros.wait(lambda: "activate: done" in node.log)
        seconds, status = time.monotonic() - start, Path(f"/proc/{node.process.pid}/status")
        sizes = (re.search(rf"{key}:\s+(\d+)", status.read_text())[1] for key in ("HWM", "VmRSS"))
        return seconds, *(int(kibibytes) * 1024 / 1e6 for kibibytes in sizes)


def main():
    loopback.confine()
    pairs = []
    for _ in range(PAIRS):
        with tempfile.TemporaryDirectory() as folder:
            os.environ[VARIABLE] = folder
            pairs.append([start_up(Path(folder)) for _ in ("cold", "warm")])
    cold, warm = np.mean(pairs, axis=0)
    for name, (seconds, peak, resident) in (("cold", cold), ("warm", warm)):
        print(f"{name}: {seconds:.1f} s; {peak:.0f} MB at most, and {resident:.0f} MB once active")
    print(f"warm over cold: {warm[0] / cold[0]:.2f}, in the mean of {PAIRS}")
    return 0 if warm[0] <= cold[0] / 2 else 1


if __name__ == "__main__":
    sys.exit(main())
