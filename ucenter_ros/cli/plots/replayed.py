"""A replay's steps, thinned as they come into a flight of bounded size for the picture."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ucenter_ros.control.types import NO_OBSTACLES
from ucenter_ros.sim.record import Flight, Tube

if TYPE_CHECKING:
    from ucenter_ros.replay.player import Step

MAX_ROWS, MAX_TUBES = 8000, 24


class Sketch:
    """Keeps every step of a short bag. Of a long one it keeps a share, preferring faults."""

    def __init__(self, margin: float) -> None:
        self._margin = margin
        self._rows: list[dict[str, Any]] = []
        self._tubes: list[Tube] = []
        self._stride, self._count, self._tube_period = 1, 0, 0.5
        self._least, self._obstacles = math.inf, NO_OBSTACLES

    def add(self, step: "Step") -> None:
        if step.command is None or step.state is None:
            return
        plan, unknown = step.plan, np.full(4, np.nan)
        row = {
            "t": step.time,
            "state": step.state,
            "wrench": step.command.wrench,
            "recorded": unknown if step.recorded is None else step.recorded,
            "goal": plan.goal if plan else unknown[:3],
            "estimate": plan.disturbance if plan else unknown[:3],
            "clearance": plan.clearance if plan else math.nan,
            "solve_seconds": step.solve_seconds,
            "status": step.command.mode.value,
        }
        if self._count % self._stride:
            self._rows[-1] = _graver(self._rows[-1], row)
        else:
            self._rows.append(row)
        self._count += 1
        if self._count == MAX_ROWS * self._stride:
            self._rows = list(map(_graver, self._rows[::2], self._rows[1::2]))
            self._stride *= 2
        if plan is None:
            return
        if plan.clearance < self._least:
            solids = step.obstacles
            moved = solids.velocity * (plan.time - solids.stamp)[:, None]
            self._least, self._obstacles = (
                plan.clearance,
                solids._replace(center=solids.center + moved),
            )
        if not self._tubes or step.time >= self._tubes[-1].time + self._tube_period:
            self._tubes.append(Tube(step.time, plan.x[:, :3].copy(), plan.tube.copy()))
            if len(self._tubes) > MAX_TUBES:
                self._tubes, self._tube_period = self._tubes[::2], 2 * self._tube_period

    def flight(self) -> Flight:
        columns: dict[str, Any] = {
            name: np.array([row[name] for row in self._rows]) for name in self._rows[0]
        }
        if np.isnan(columns["recorded"]).all():
            columns["recorded"] = None
        return Flight(**columns, tubes=self._tubes, obstacles=self._obstacles, margin=self._margin)


def _graver(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return second if first["status"] == "ok" != second["status"] else first
