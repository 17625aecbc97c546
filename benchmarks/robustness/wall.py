"""Hovering as near a wall as a margin of 0.5 m allows, in calm air and in turbulence."""

import numpy as np
from flight import fly, goal, once, row, seeds

from ucenter_ros.control import Marker
from ucenter_ros.sim.plants.rotors import Truth
from ucenter_ros.sim.wind import Wind

FACE, MARGIN, SETTLING = 1.0, 0.5, 5.0
WALL = Marker(type=1, position=(FACE + 0.5, 0, 2), scale=(1, 60, 60))


def run(options):
    row("turbulence, m/s RMS", "via", "beyond the margin, m", "inside it", "least clearance, m")
    passed = True
    for turbulence, seconds, runs in ((0, 12, 1), (4, 35, 3)):
        for via in ("wrench", "rates"):
            gaps = []
            for seed in seeds(options, runs):
                wind = Wind(turbulence=turbulence, seed=seed)
                script = once(goal(FACE - 0.3, 0, 2), [WALL])
                flown = fly(options.parameters, Truth(seed=seed), via, seconds, script, wind=wind)
                gaps.append(FACE - flown.after(SETTLING)[:, 0])
            gaps = np.concatenate(gaps)
            beyond, inside = gaps.mean() - MARGIN, (gaps < MARGIN).mean()
            row(turbulence, via, beyond, f"{inside:.1%}", gaps.min())
            passed &= inside <= 0.025 if turbulence else abs(gaps - MARGIN).max() <= 0.1
    return passed
