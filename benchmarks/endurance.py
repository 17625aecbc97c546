"""Ten minutes of changing goals and moving obstacles over DDS: compilations, memory and latency.

python benchmarks/endurance.py [--minutes 10] [--plant rotorpy] [--params FILE]
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from ucenter_ros import loopback
from ucenter_ros.control.settings import load_settings
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.nodes.demo.trial import Trial
from ucenter_ros.sim.settings import SimSettings

VEHICLE = Path(__file__).parents[1] / "config" / "vehicles" / "px4_sihsim_quadx.yaml"
MAX_GROWTH = 5.0  # MiB, from the end of the first tenth of the flight


def resident_mebibytes(pid):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--plant", default="rotorpy")
    parser.add_argument("--params", default=VEHICLE)
    args = parser.parse_args()
    loopback.confine()
    memory = []
    with tempfile.TemporaryDirectory() as folder, harness(Path(folder)) as ros:
        trial = Trial(ros, SimSettings("patrol", args.plant), load_settings(args.params))
        pid = trial.controller.process.pid
        outcome = trial.fly(60 * args.minutes, lambda _: memory.append(resident_mebibytes(pid)))
    tenths = [part[-1] for part in np.array_split(memory, 10)]
    growth, clearance = max(tenths) - tenths[0], outcome.flight.least_clearance
    shares = (50, 90, 99, 99.9, 100)
    latency = zip(shares, 1e3 * np.percentile(outcome.latency, shares), strict=True)
    print(f"flown          {outcome.flight.t[-1]:.0f} s, {outcome.command_rate:.1f} commands/s")
    print(f"clearance      {clearance:.2f} m at the least")
    print(f"compilations   {outcome.compilations}")
    print(f"memory, MiB    {' '.join(f'{size:.1f}' for size in tenths)} (grew {growth:.1f})")
    print(f"latency, ms    {', '.join(f'{share:g}%: {value:.1f}' for share, value in latency)}")
    print(f"reported       {', '.join(outcome.faults) or 'nothing'}")
    return 0 if not outcome.compilations and growth <= MAX_GROWTH and clearance > 0 else 1


if __name__ == "__main__":
    sys.exit(main())
