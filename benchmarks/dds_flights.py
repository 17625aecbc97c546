"""One flight of each kind over DDS on RotorPy's plant, in real time unless told otherwise.

python benchmarks/dds_flights.py [--lockstep]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from ucenter_ros import loopback
from ucenter_ros.control.settings import load_settings
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.nodes.demo.trial import Trial
from ucenter_ros.sim.settings import SimSettings

VEHICLES = Path(__file__).parents[1] / "config" / "vehicles"
# Mission, vehicle file, command, and the least clearance that passes (m).
FLIGHTS = [
    *(("crosswind", file, "wrench", 0.15) for file in sorted(VEHICLES.glob("*.yaml"))),
    ("crosswind", VEHICLES / "px4_sihsim_quadx.yaml", "rates", 0.15),
    ("dodge", VEHICLES / "px4_sihsim_quadx.yaml", "wrench", 0.0),
    ("course", VEHICLES / "px4_sihsim_quadx.yaml", "wrench", 0.0),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lockstep", action="store_true", help="fly on simulated time")
    lockstep = parser.parse_args().lockstep
    loopback.confine()
    print("| mission | vehicle | command | least clearance | at the goal from | commands/s | |")
    print("|---|---|---|---|---|---|---|")
    failures = 0
    for mission, file, command, least in FLIGHTS:
        sim = SimSettings(mission, "rotorpy", command, lockstep=lockstep)
        with tempfile.TemporaryDirectory() as folder, harness(Path(folder)) as ros:
            outcome = Trial(ros, sim, load_settings(file)).fly()
        clearance, arrival = outcome.flight.least_clearance, outcome.flight.settled()
        passed = clearance >= least and arrival is not None and not outcome.compilations
        failures += not passed
        print(
            f"| {mission} | {file.stem} | {command} | {clearance:.2f} m "
            f"| {'never' if arrival is None else f'{arrival:.1f} s'} "
            f"| {outcome.command_rate:.0f} | {'ok' if passed else 'FAILED'} |",
            flush=True,
        )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
