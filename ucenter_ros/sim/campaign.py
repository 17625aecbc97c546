"""Many seeded flights, side by side on several cores, and their scores."""

import dataclasses
import math
import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ucenter_ros import runtime
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.types import Phase
from ucenter_ros.sim.missions import Mission, mission, shown_by
from ucenter_ros.sim.plants import placed
from ucenter_ros.sim.record import Flight

if TYPE_CHECKING:
    from ucenter_ros.control.supervisor import Supervisor

_TAKE_OFF_SECONDS = 6.0  # more for a mission that starts on the ground


class Run(NamedTuple):
    """All that decides a flight."""

    mission: str
    settings: Settings
    seed: int = 0
    plant: str = "ideal"
    command: str = "wrench"
    duration: float | None = None  # the mission's own by default
    linger: float = math.inf  # end after this long at the goal
    sensor: str = "mission"
    world: Mission | None = None  # in place of the named mission

    def fly(self) -> Flight:
        from ucenter_ros.sim.loop import fly  # JAX, once `runtime.prepare` has run

        world = shown_by(self.world or mission(self.mission, self.seed), self.sensor)
        grounded = self.settings.flight.start == "ground"
        duration = self.duration or world.duration + grounded * _TAKE_OFF_SECONDS
        return fly(
            placed(dataclasses.replace(world, duration=duration), self.settings), self.settings,
            self.plant, self.seed, self.command,
            linger=self.linger, watch=_take_off if grounded else None,
        )  # fmt: skip


def _take_off(time: float, supervisor: "Supervisor") -> None:
    if time < 1 and supervisor.phase is Phase.GROUNDED:
        supervisor.request("takeoff", time)


class Score(NamedTuple):
    """How one flight went."""

    clearance: float  # the least, m
    collided: bool  # with an obstacle, or with the ground at z = 0
    settled: float | None  # s, at the goal for good
    miss: float  # m from the goal at the end
    degraded: int  # steps whose command did not come from a new plan
    step_seconds: np.ndarray

    @classmethod
    def of(cls, flight: Flight) -> "Score":
        clear = flight.least_clearance > 0 and bool((flight.state[:, 2] > 0).all())
        return cls(
            flight.least_clearance,
            not clear,
            flight.settled(),
            float(flight.distance[-1]),
            int(np.sum(flight.status != "ok")),
            flight.solve_seconds,
        )


def scores(runs: Sequence[Run], jobs: int = 1, device: str = "auto") -> Iterator[Score]:
    """The score of each run, in order. It does not depend on `jobs`."""
    if min(jobs, len(runs)) <= 1:
        runtime.prepare(device)
        yield from map(_score, runs)
        return
    spawn = multiprocessing.get_context("spawn")  # JAX does not survive a fork
    pool = ProcessPoolExecutor(min(jobs, len(runs)), spawn, _start_worker, (device,))
    try:
        yield from pool.map(_score, runs)
    finally:
        pool.shutdown(cancel_futures=True)


def summary(results: Sequence[Score]) -> dict[str, str]:
    """The figures of a campaign, by name."""
    clearance = [score.clearance for score in results]
    settled = [score.settled for score in results if score.settled is not None]
    arrival = f"{np.median(settled):.2f} median, {max(settled):.2f} latest" if settled else "never"
    return {
        "collisions": f"{sum(score.collided for score in results)}",
        "at the goal": f"{len(settled)} of {len(results)}",
        "clearance (m)": f"{min(clearance):.3f} least, {np.median(clearance):.3f} median",
        "arrival (s)": arrival,
        "final miss (m)": f"{max(score.miss for score in results):.3f} largest",
        "degraded steps": f"{sum(score.degraded for score in results)}",
    }


def _start_worker(device: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    runtime.prepare(device)


def _score(run: Run) -> Score:
    return Score.of(run.fly())
