"""Seconds from starting `ucenter_mpc` until it is active, with an empty cache and a warm one.

python benchmarks/startup.py
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from ucenter_ros import loopback
from ucenter_ros.nodes.harness import harness
from ucenter_ros.runtime.cache import VARIABLE

PAIRS = 3


def seconds_until_active(folder):
    with harness(folder) as ros:
        start = time.monotonic()
        node = ros.start("mpc", {"autostart": True})
        ros.wait(lambda: "activate: done" in node.log)
        return time.monotonic() - start


def main():
    loopback.confine()
    pairs = []
    for _ in range(PAIRS):
        with tempfile.TemporaryDirectory() as folder:
            os.environ[VARIABLE] = folder
            pairs.append([seconds_until_active(Path(folder)) for _ in ("cold", "warm")])
    cold, warm = map(statistics.median, zip(*pairs, strict=True))
    print(f"cold {cold:.1f} s, warm {warm:.1f} s: {warm / cold:.2f} of it (medians of {PAIRS})")
    return 0 if warm <= cold / 2 else 1


if __name__ == "__main__":
    sys.exit(main())
