"""Past a pole and into a hover, over a poor link or with a wrong guess at the vehicle."""

import numpy as np
from flight import Link, fly, goal, once, rms, row, seeds

from ucenter_ros.control import Marker
from ucenter_ros.sim.plants.rotors import Truth

BOTH, SECONDS, RADIUS = ("wrench", "rates"), 11.0, 0.3
POLE = Marker(type=3, position=(4, 0.1, 2), scale=(2 * RADIUS, 2 * RADIUS, 60))
GOAL = goal(8, 0, 2)
CASES = {
    "as told": (Link(), Truth(), BOTH),
    "odometry at 15 Hz": (Link(15), Truth(), BOTH),
    "odometry at 30 Hz": (Link(30), Truth(), BOTH),
    "odometry at 100 Hz": (Link(100), Truth(), BOTH),
    "40 ms of jitter": (Link(jitter=0.04), Truth(), BOTH),
    "odometry 80 ms late": (Link(latency=0.08), Truth(), BOTH),
    "odometry 100 ms late": (Link(latency=0.1), Truth(), ("wrench",)),
    "odometry 150 ms late": (Link(latency=0.15), Truth(), ("rates",)),
    "commands 80 ms late": (Link(), Truth(delay=0.08), BOTH),
    "commands 100 ms late": (Link(), Truth(delay=0.1), ("wrench",)),
    "commands 150 ms late": (Link(), Truth(delay=0.15), ("rates",)),
    "half the inertia": (Link(), Truth(inertia=0.5), BOTH),
    "triple the inertia": (Link(), Truth(inertia=3), BOTH),
    "motors of 120 ms": (Link(), Truth(lag=0.12), BOTH),
    "rate loop of 6 /s": (Link(), Truth(rate_gain=6), ("rates",)),
    "rate loop of 40 /s": (Link(), Truth(rate_gain=40), ("rates",)),
    "0.7 of the thrust": (Link(), Truth(thrust=0.7), BOTH),
    "1.5 of the thrust": (Link(), Truth(thrust=1.5), BOTH),
    "payload dropped": (Link(), Truth(), BOTH),
}


def past_the_pole(name, parameters, truth, via, link):
    """Print the flight's row, and return whether it passed."""
    begin = once(GOAL, [POLE])

    def script(time, supervisor, plant):
        begin(time, supervisor, plant)
        if name == "payload dropped" and time > 1.5:
            plant.truth = plant.truth._replace(mass=0.7)

    flown = fly(parameters, truth, via, SECONDS, script, link)
    clear = np.linalg.norm(flown.states[:, :2] - POLE.position[:2], axis=1).min() - RADIUS
    end = flown.after(min(SECONDS - 3, flown.times[-1]))
    off, rates = np.linalg.norm(end[:, :3] - GOAL.position, axis=1).max(), rms(end[:, 10:12])
    passed = clear >= 0.25 and off <= 0.15 and rates < 0.3
    tilt = np.degrees(2 * np.arcsin(np.linalg.norm(flown.states[:, 7:9], axis=1).max()))
    found = flown.supervisor.report(0).values.get("delay", np.nan)
    faults = " ".join(sorted(flown.faults))
    row(name, via, clear, off, rates, f"{tilt:.0f}", found, faults, "" if passed else "FAILED")
    return passed


def heading():
    row("case", "via", "clearance, m", "settles within, m", "rates, rad/s RMS", "tilt, degrees",
        "delay found, s", "faults", "")  # fmt: skip


def run(options):
    heading()
    return all([
        past_the_pole(name, options.parameters, truth._replace(seed=seed), via, link)
        for name, (link, truth, ways) in CASES.items()
        for via in ways
        for seed in seeds(options, 1)
        if options.only in f"{name} {via}"
    ])  # fmt: skip
