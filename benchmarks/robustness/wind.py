"""Holding a goal in a strong wind, whose turbulence is a fifth of its mean."""

import numpy as np
from flight import HOME, fly, goal, once, rms, row, seeds

from ucenter_ros.sim.plants.rotors import Truth
from ucenter_ros.sim.wind import Wind


def run(options):
    row("wind, m/s", "via", "RMS, m", "furthest, m", "faults")
    passed = True
    for speed, bound in ((10, 0.25), (13, 0.4)):
        for via in ("wrench", "rates"):
            misses, faults = [], set()
            for seed in seeds(options, 2):
                air = speed * np.array([np.cos(seed), np.sin(seed), 0])
                wind = Wind(air=tuple(air), turbulence=speed / 5, seed=seed)
                script = once(goal(*HOME))
                flown = fly(options.parameters, Truth(seed=seed), via, 25, script, wind=wind)
                misses.append(flown.after(5)[:, :3] - HOME)
                faults |= flown.faults
            miss = np.vstack(misses)
            row(speed, via, rms(miss), np.linalg.norm(miss, axis=1).max(), " ".join(sorted(faults)))
            passed &= rms(miss) <= bound
    return passed
