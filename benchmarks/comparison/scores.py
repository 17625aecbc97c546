"""Plans as test/judge.py scores them, and ratios beside their targets."""

from typing import Any, NamedTuple

import judge
import numpy as np
from comparison.processes import Rounds


class Target(NamedTuple):
    """A figure, or one for each round, whose median counts. Without a bound it is only reported."""

    name: str
    rounds: Any
    at_least: float = -np.inf
    at_most: float = np.inf

    @property
    def met(self) -> bool:
        return bool(self.at_least <= np.median(self.rounds) <= self.at_most)

    def row(self) -> dict[str, str]:
        row = {"figure": self.name, "measured": _short(np.median(self.rounds)), "range": ""}
        if np.size(self.rounds) > 1:
            row["range"] = f"{_short(np.min(self.rounds))} to {_short(np.max(self.rounds))}"
        for sign, bound in (("≥", self.at_least), ("≤", self.at_most)):
            if np.isfinite(bound):
                row.update(target=f"{sign} {_short(bound)}", met="yes" if self.met else "NO")
        return row


class Outcome(NamedTuple):
    """One part of the comparison."""

    title: str
    rows: list[dict[str, str]]
    targets: list[Target]


def _short(number: Any) -> str:
    return f"{number:.3g}" if number < 999 else f"{number:.0f}"


def by_round(rounds: Rounds, key: str) -> np.ndarray:
    return np.array([result[key] for result in rounds])


def medians(rounds: Rounds) -> np.ndarray:
    """Of each round's single times."""
    return np.array([np.median(result["seconds"]) for result in rounds])


def joined(rounds: Rounds, key: str) -> np.ndarray:
    return np.concatenate([result[key] for result in rounds if key in result])


class Entry:
    """A contender's plans for the first of the problems. Its figures are one for each round."""

    def __init__(self, problems: dict, rounds: Rounds, reference: list[float]) -> None:
        plans = [joined(rounds, key) for key in ("x", "u", "success")]
        self.rounds, self.count = rounds, len(plans[0])
        with np.errstate(all="ignore"):
            self.score = judge.score(first(problems, self.count), *plans, reference)

    def rate(self, test: str = "strict") -> np.ndarray:
        """Plans a second that pass the test."""
        return self.score[test] / by_round(self.rounds, "plan_seconds")

    def sweep(self, test: str) -> dict[int, np.ndarray]:
        """That rate by batch size. A plan is the same in any batch, so one score serves all."""
        rates = by_round(self.rounds, "rates").T * self.score[test]
        measured = dict(zip(self.rounds[0]["sizes"].tolist(), rates, strict=True))
        return dict(sorted({**measured, self.count: self.rate(test)}.items()))

    def row(self) -> dict[str, str]:
        score, singly = self.score, "seconds" in self.rounds[0]
        costs = (score.get(f"cost_ratio_{which}") for which in ("median", "p90"))
        return {
            "cases": str(self.count),
            "strict": f"{score['strict']:.1%}",
            "loose": f"{score['loose']:.1%}",
            "strict/s": f"{np.median(self.rate()):.0f}",
            "loose/s": f"{np.median(self.rate('loose')):.0f}",
            "median ms": f"{1e3 * np.median(medians(self.rounds)):.2f}" if singly else "",
            "cost, 90%": ", ".join(f"{cost:.3f}" for cost in costs if cost),
            "compile s": f"{self.rounds[0]['compile_seconds']:.1f}",
        }


def first(problems: dict, count: int) -> dict:
    return {**problems, "cases": problems["cases"][:count]}


def judged(problems: dict, results: dict[str, Rounds]) -> dict[str, Entry]:
    """Costs are over those of Fatrop, which converges furthest."""
    measure, dt = getattr(judge, f"measure_{problems['model']}"), problems["duration"]
    fatrop = (joined(results["Fatrop"], key) for key in ("x", "u"))
    plans = zip(problems["cases"], *fatrop, strict=True)
    reference = [measure(case, x, u, dt / problems["horizon"])["cost"] for case, x, u in plans]
    return {name: Entry(problems, rounds, reference) for name, rounds in results.items()}
