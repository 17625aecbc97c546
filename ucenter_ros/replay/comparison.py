"""Comparing a replay's commands with the bag's, or with a baseline's, as they come."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ucenter_ros.control.types import Mode
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.replay.table import CHANNELS, Row, seconds

if TYPE_CHECKING:
    from ucenter_ros.replay.player import Step

THRUST_SHARE = 0.01  # of the vehicle's weight
TORQUE_ACCELERATION = 0.5  # rad/s^2
# A recorder starts and stops its topics a moment apart. More commands without odometry than
# either of these fail a check.
UNCOMPARED_COUNT, UNCOMPARED_SHARE = 10, 0.1
DAMAGE = "recording"  # in place of a channel
_UNITS = ("N", "N m", "N m", "N m")
_SAME_TIME = 2e-4  # s; a spreadsheet keeps 15 digits of a stamp


class Difference(NamedTuple):
    """Where a replay first departs. `channel` is a column of the commands' file, or DAMAGE."""

    time: float  # s since the first input in the bag
    stamp: int
    channel: str
    detail: str

    def __str__(self) -> str:
        if self.channel == DAMAGE:
            return self.detail
        when = f"{self.time:.3f} s into the bag (t = {seconds(self.stamp)})"
        return f"first difference at {when}, in {self.channel}: {self.detail}"


def tolerances(vehicle: VehicleSettings, thrust: float | None, torque: float | None) -> np.ndarray:
    """For each channel. The defaults mean the same acceleration on any vehicle."""
    torques = TORQUE_ACCELERATION * np.array(vehicle.inertia) if torque is None else [torque] * 3
    return np.array([THRUST_SHARE * vehicle.mass * GRAVITY if thrust is None else thrust, *torques])


class Comparison:
    """Without `baseline` rows, compares with each step's recorded command."""

    def __init__(self, tolerance: np.ndarray, skip: float, baseline: Iterator[Row] | None) -> None:
        self.tolerance = tolerance
        self.against = "recorded" if baseline is None else "baseline"
        self.first: Difference | None = None
        self.compared = self.different = 0
        self.uncompared = 0  # recorded commands that belong to no odometry
        self.lost = 0  # of those, the ones beyond what the replay's own coasts explain
        self.largest = np.zeros(4)
        self._skip, self._baseline = skip, baseline
        self._row = next(baseline, None) if baseline else None
        self._last = 0.0, 0
        self._coasted = 0

    def add(self, step: "Step") -> None:
        self._last = step.time, step.stamp
        if self._baseline is None:
            if step.recorded is not None:
                self._compare(step, step.recorded, None)
            elif step.command and step.command.mode is Mode.COAST and step.time >= self._skip:
                self._coasted += 1
        elif step.command is not None:
            self._follow(step, self._baseline)

    def finish(self, unanswered: int, damage: str = "") -> None:
        """Note what was not reached: `unanswered` commands, the baseline's rest, or `damage`."""
        if damage:
            detail = f"the recording is damaged or incomplete: {damage}"
            self.first = self.first or Difference(*self._last, DAMAGE, detail)
        if self._baseline is None:
            # A coast's commands follow the node's timer, so there is nothing to pair them by.
            self.uncompared, self.lost = unanswered, max(unanswered - self._coasted, 0)
            if self.lost > min(UNCOMPARED_COUNT, UNCOMPARED_SHARE * (self.compared + unanswered)):
                detail = f"{self.uncompared} recorded commands have no odometry to replay"
                self.first = self.first or Difference(*self._last, "t", detail)
        elif self._row is not None:
            left = 1 + sum(1 for _ in self._baseline)
            self._differ("t", f"the baseline goes on for {left} more commands", left)

    def _follow(self, step: "Step", baseline: Iterator[Row]) -> None:
        t = step.stamp * 1e-9
        while self._row is not None and self._row.t < t - _SAME_TIME:
            if step.time >= self._skip:
                self._differ("t", f"the baseline has a command at t = {self._row.t:.6f} before it")
            self._row = next(baseline, None)
        if self._row is not None and self._row.t <= t + _SAME_TIME:
            self._compare(step, self._row.wrench, self._row.status)
            self._row = next(baseline, None)
        elif step.time >= self._skip:
            self._differ("t", "the baseline has no command at this time")

    def _compare(self, step: "Step", expected: np.ndarray, status: str | None) -> None:
        if step.time < self._skip:
            return
        if step.command is None:
            self._differ("status", "a command was recorded, and the replay gives none")
            return
        error = np.abs(step.command.wrench - expected)
        self.largest = np.fmax(self.largest, error)
        beyond = ~(error <= self.tolerance)
        if status not in (None, step.command.mode.value):
            self._differ("status", f"replayed {step.command.mode.value}, baseline {status}")
        elif beyond.any():
            i = int(beyond.argmax())
            values = f"replayed {step.command.wrench[i]:.6g}, {self.against} {expected[i]:.6g}"
            self._differ(CHANNELS[i], f"{values}, tolerance {self.tolerance[i]:.3g} {_UNITS[i]}")
        else:
            self.compared += 1

    def _differ(self, channel: str, detail: str, count: int = 1) -> None:
        self.compared += count
        self.different += count
        self.first = self.first or Difference(*self._last, channel, detail)
