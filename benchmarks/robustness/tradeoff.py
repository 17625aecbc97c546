"""Clearance against time to the goal: the default, and one scenario with each fixed margin.

Each world has ten poles, and in turn calm air, turbulence of 4 m/s RMS, or five people. Flights
are added to out/tradeoff.jsonl, so a run that is stopped goes on where it was.
"""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from flight import row, seeds
from people import SECONDS, Crowd, cross

from ucenter_ros.control import Marker
from ucenter_ros.sim.wind import Wind

LOG, PICTURE = Path("out/tradeoff.jsonl"), Path("out/tradeoff.png")
KINDS, POLE, INTRUSION = ("calm", "gusts", "people"), 0.2, 0.25
FIXED = {"mpc.scenarios": 1, "mpc.tube_margin": 0.0}
CONTROLLERS = {"default": {}} | {
    f"{margin:g} m": FIXED | {"obstacles.margin": margin} for margin in (0.2, 0.4, 0.6, 0.8, 1, 1.2)
}


def flight(parameters, seed):
    kind, floor = KINDS[seed % 3], (3.0, 4.0)
    places = np.random.default_rng([seed, 12]).uniform(np.negative(floor), floor, (10, 2))
    poles = [
        Marker("poles", number, type=3, position=(x, y, 1.5), scale=(2 * POLE, 2 * POLE, 9))
        for number, (x, y) in enumerate(places.tolist())
    ]
    crowd = Crowd(5 * (kind == "people"), seed, floor)
    wind = Wind(turbulence=4.0 * (kind == "gusts"), seed=seed)
    flown = cross(parameters, seed, crowd, solids=poles, wind=wind)
    from_poles = np.linalg.norm(flown.states[:, None, :2] - places, axis=2).min() - POLE
    seconds = SECONDS if "FLIPPED" in flown.faults else flown.times[-1]
    return {"kind": kind, "clearance": min(from_poles, crowd.clearance(flown)), "seconds": seconds}


def run(options):
    LOG.parent.mkdir(exist_ok=True)
    done = list(map(json.loads, LOG.read_text().splitlines())) if LOG.exists() else []
    have, wanted = {(one["controller"], one["seed"]) for one in done}, seeds(options, 201)
    for seed in wanted:
        for name, parameters in CONTROLLERS.items():
            if (name, seed) not in have:
                done.append(flight(options.parameters | parameters, seed))
                done[-1] |= {"controller": name, "seed": seed}
                with LOG.open("a") as log:
                    print(json.dumps(done[-1]), file=log)
    return report([one for one in done if one["seed"] in wanted])


def report(done):
    row("controller", "flights", "mean time, s", "intrusions", *KINDS, "collisions", "least, m")
    figure, (scatter, curve) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    points = {}
    for name in CONTROLLERS:
        own = [one for one in done if one["controller"] == name]
        gaps, seconds = (np.array([one[key] for one in own]) for key in ("clearance", "seconds"))
        by_kind = [sum(o["clearance"] < INTRUSION and o["kind"] == k for o in own) for k in KINDS]
        points[name] = seconds.mean(), sum(by_kind)
        row(name, len(own), *points[name], *by_kind, (gaps <= 0).sum(), gaps.min())
        style = {"color": "black", "zorder": 3} if name == "default" else {"alpha": 0.5}
        scatter.plot(seconds, gaps, ".", markersize=4, label=name, **style)
        curve.annotate(name, points[name], (4, 4), textcoords="offset points")
    time, intrusions = points.pop("default")
    fixed = np.array(sorted(points.values())).T
    curve.plot(*fixed, "o-", label="K = 1, fixed margin")
    curve.plot(time, intrusions, "ko", label="default")
    scatter.axhline(INTRUSION, color="grey", linewidth=0.5)
    scatter.set(xlabel="time to the goal, s", ylabel="least clearance, m", xscale="log")
    curve.set(xlabel="mean time to the goal, s", ylabel=f"flights nearer than {INTRUSION} m")
    for axes in (scatter, curve):
        axes.legend()
    figure.savefig(PICTURE, dpi=90)
    equal = np.interp(time, *fixed)
    print(f"At the default's time, a fixed margin has {equal:.1f} intrusions. See {PICTURE}.")
    return intrusions <= equal / 2
