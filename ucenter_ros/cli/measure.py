"""The timings that `bench`, `doctor` and `study` share. They import JAX: prepare it first."""

from typing import NamedTuple

import numpy as np

from ucenter_ros.control.settings import Settings
from ucenter_ros.planning.batch import Batch
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.plans import Plans
from ucenter_ros.sim.loop import fly
from ucenter_ros.sim.missions import mission
from ucenter_ros.sim.record import Flight


class Steps(NamedTuple):
    """Seconds for one control step, and whether those steps flew the mission."""

    median: float
    p99: float
    flew: bool

    @classmethod
    def of(cls, flight: Flight) -> "Steps":
        median, p99 = np.nanpercentile(flight.solve_seconds, [50, 99])
        flew = flight.least_clearance > 0 and flight.settled() is not None
        return cls(float(median), float(p99), flew)


def time_steps(settings: Settings) -> Steps:
    """Fly the crosswind mission in simulation."""
    return Steps.of(fly(mission("crosswind"), settings))


def time_batch(planner: Planner, batch: Batch, at_least: float = 1.0) -> Plans:
    """The batch's plans, solved over and over for `at_least` seconds, with the median time."""
    plans = planner.solve(batch)
    seconds = [plans.solve_seconds]
    while 0 < sum(seconds) < at_least:
        seconds.append(planner.solve(batch).solve_seconds)
    plans.solve_seconds = float(np.median(seconds))
    return plans


def time_in_parts(planner: Planner, batch: Batch, size: int) -> np.ndarray:
    """Seconds for each whole part of the batch, solved `size` cases at a time."""
    parts = [slice(first, first + size) for first in range(0, len(batch) - size + 1, size)]
    return np.array([planner.solve(batch.take(part)).solve_seconds for part in parts])


def throughput(planner: Planner, batch: Batch, size: int, at_least: float = 1.0) -> float:
    """Plans a second, solved or not, when the batch's cases come `size` at a time, round and round.

    Cases vary in difficulty, so small batches go on through other cases for `at_least` seconds.
    """
    done, seconds = 0, 0.0
    while not done or 0 < seconds < at_least:
        seconds += planner.solve(
            batch.take(np.arange(done, done + size) % len(batch))
        ).solve_seconds
        done += size
    return done / seconds
