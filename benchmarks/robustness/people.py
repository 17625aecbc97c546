"""Across a hall under a ceiling, through twelve people who keep turning."""

import numpy as np
from flight import EPOCH, Link, fly, goal, row, seeds

from ucenter_ros.control import Marker
from ucenter_ros.sim.missions import hover
from ucenter_ros.sim.plants.rotors import Truth

HALL = {"limits.fence_min": [-12, -7, 0.8], "limits.fence_max": [12, 7, 1.9]}
SECONDS, LINK = 30.0, Link(25)
RADIUS, PACE = 0.3, 1.3
PERIOD, DELAY, BLUR = 0.1, 0.1, 0.05  # of the detections
_STEP = 0.04


class Crowd:
    """People who heed neither the vehicle nor each other. Each turns at up to 1.5 rad/s."""

    def __init__(self, count, seed, floor=(6.0, 4.0)):
        """They keep to a `floor` of these half sides."""
        self.floor = floor = np.array(floor)
        self._rng = rng = np.random.default_rng([seed, 11])
        place, heading = rng.uniform(-floor, floor, (count, 2)), rng.uniform(0, 2 * np.pi, count)
        turning, places = rng.uniform(-1.5, 1.5, count), []
        for _ in range(round((SECONDS + 1) / _STEP)):
            places.append(place)
            anew = rng.random(count) < _STEP
            turning = np.where(anew, rng.uniform(-1.5, 1.5, count), turning)
            inward = np.sin(np.arctan2(-place[:, 1], -place[:, 0]) - heading)
            outside = (abs(place) > floor).any(axis=1)
            heading = heading + _STEP * np.where(outside, 1.5 * np.sign(inward), turning)
            place = place + _STEP * PACE * np.column_stack([np.cos(heading), np.sin(heading)])
        self._places, self._frames = np.array(places), 0

    def at(self, times):
        before, share = np.divmod(np.divide(times, _STEP), 1)
        first, second = (self._places[(before + later).astype(int)] for later in (0, 1))
        return first + share[..., None, None] * (second - first)

    def clearance(self, flown):
        apart = np.linalg.norm(self.at(flown.times) - flown.states[:, None, :2], axis=2)
        return apart.min(initial=np.inf) - RADIUS

    def show(self, time, supervisor, steady_ids=True):
        """Send the detections, if they are due."""
        taken = self._frames * PERIOD
        if time < taken + DELAY - 1e-6:
            return
        self._frames += 1
        seen = self.at(taken) + BLUR * self._rng.standard_normal(self._places.shape[1:])
        ids = range(len(seen)) if steady_ids else self._rng.permutation(3 * len(seen)).tolist()
        stamp, scale = round((EPOCH + taken) * 1e9), (2 * RADIUS, 2 * RADIUS, 2.4)
        markers = [
            Marker("people", number, type=3, position=(x, y, 1.2), scale=scale, stamp=stamp)
            for number, (x, y) in zip(ids, seen.tolist(), strict=False)
        ]
        supervisor.edit_obstacles([Marker("people", action=3), *markers], EPOCH + time)


def cross(parameters, seed, crowd, steady_ids=True, solids=(), wind=None):
    end = crowd.floor[0] + 3
    start, target = hover((-end, 0, 1.4)), goal(end, 0, 1.4)

    def script(time, supervisor, plant):
        if supervisor.state is None:
            supervisor.edit_obstacles(solids, EPOCH + time)
            supervisor.set_target(target, EPOCH + time)
        crowd.show(time, supervisor, steady_ids)
        return np.linalg.norm(plant.state[:3] - target.position) < 0.5

    via = ("wrench", "rates")[seed % 2]
    return fly(HALL | parameters, Truth(seed=seed), via, SECONDS, script, LINK, wind, start)


def run(options):
    row("ids", "crossings", "arrived", "0.25 m clear", "collisions", "least, m", "median time, s")
    passed = True
    for ids in ("steady", "changing"):
        if options.only in ids:
            gaps, times = [], []
            for seed in seeds(options, 100):
                crowd = Crowd(12, seed)
                flown = cross(options.parameters, seed, crowd, ids == "steady")
                gaps.append(crowd.clearance(flown))
                times.append(flown.times[-1] if "FLIPPED" not in flown.faults else SECONDS)
            gaps, arrived = np.array(gaps), (np.array(times) < SECONDS - 0.1).sum()
            clear, hit = (gaps >= 0.25).sum(), (gaps <= 0).sum()
            row(ids, len(gaps), arrived, clear, hit, gaps.min(), float(np.median(times)))
            passed &= clear >= 0.98 * len(gaps) and not hit
    return passed
