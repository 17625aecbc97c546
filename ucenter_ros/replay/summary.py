"""What a replay found, in figures whose size does not depend on the bag's."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ucenter_ros.files import printable
from ucenter_ros.replay.comparison import Comparison, Difference

if TYPE_CHECKING:
    from ucenter_ros.replay.player import Episodes, Step

_BIN = math.log(1.02)  # solve times are counted in bins of 2%


@dataclass
class Summary:
    """`str` of it is what `ucenter replay` prints. Times count from the bag's first input."""

    topics: dict[str, str]  # by the node's name for each
    duration: float = 0.0  # s of the bag
    seconds: float = 0.0  # that the replay took, after compiling
    odometry: int = 0  # messages
    commands: Counter[str] = field(default_factory=Counter)  # by status
    faults: dict[str, "Episodes"] = field(default_factory=dict)  # by code
    clearance: float = math.inf  # the least, m
    clearance_time: float = math.nan
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # about damage, and what was not compared
    comparison: Comparison | None = None
    _solves: Counter[int] = field(default_factory=Counter, repr=False)

    @property
    def difference(self) -> Difference | None:
        """The first difference that a check found."""
        return self.comparison.first if self.comparison else None

    def add(self, step: "Step") -> None:
        if step.command is None:
            return
        self.commands[step.command.mode.value] += 1
        if step.solve_seconds > 0:
            self._solves[round(math.log(step.solve_seconds) / _BIN)] += 1
        if step.plan is not None and step.plan.clearance < self.clearance:
            self.clearance, self.clearance_time = step.plan.clearance, step.time

    def solve_seconds(self, quantile: float) -> float:
        """The solve time that this share of the steps stayed within."""
        left = quantile * self._solves.total()
        for index in sorted(self._solves):
            if (left := left - self._solves[index]) <= 0:
                return math.exp(index * _BIN)
        return math.nan

    def __str__(self) -> str:
        pace = f"{self.duration / self.seconds:.1f} times real time" if self.seconds else ""
        statuses = ", ".join(f"{count} {status}" for status, count in self.commands.most_common())
        lines = [
            ("topics", ", ".join(f"{role} = {name}" for role, name in self.topics.items())),
            ("replayed", f"{self.duration:.2f} s, {self.odometry} odometry messages, at {pace}"),
            ("commands", statuses or "none"),
        ]
        if self._solves:
            median, high = (1e3 * self.solve_seconds(share) for share in (0.5, 0.99))
            text = f"{median:.1f} ms at the median, {high:.1f} ms at the 99th percentile"
            lines.append(("solve time", text))
        least = f"{self.clearance:.2f} m at least, at {self.clearance_time:.2f} s"
        lines.append(("clearance", least if math.isfinite(self.clearance) else "no obstacles"))
        for code, (times, first, fault) in self.faults.items():
            often = "once, at" if times == 1 else f"{times} times, first at"
            lines.append(("fault", f"{code} {often} {first:.2f} s: {fault.message}"))
        lines += [("faults", "none")] * (not self.faults) + [("note", note) for note in self.notes]
        lines += [("incomplete", "; ".join(self.warnings))] * bool(self.warnings)
        if self.comparison:
            lines += _checked(self.comparison)
        return "\n".join(f"{name:<12}{printable(text)}" for name, text in lines)


def _checked(check: Comparison) -> list[tuple[str, str]]:
    def channels(values: list[float]) -> str:
        return "thrust {:.3g} N, torque {:.3g} {:.3g} {:.3g} N m".format(*values)

    verdict = f"passed: {check.compared} commands match the {check.against} ones"
    if check.different:
        verdict = f"FAILED on {check.different} of {check.compared} commands; {check.first}"
    elif check.first:
        verdict = f"FAILED: only {check.compared} commands were compared; {check.first.detail}"
    return [
        ("tolerance", channels(check.tolerance.tolist())),
        ("worst", channels(check.largest.tolist())),
        ("check", verdict),
    ]
