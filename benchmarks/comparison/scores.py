"""Plans as test/judge.py scores them, and ratios beside their targets."""

from typing import Any, NamedTuple

import judge
import numpy as np


class Target(NamedTuple):
    """Without a bound, a figure that is only reported."""

    name: str
    measured: float
    at_least: float = -np.inf
    at_most: float = np.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.measured <= self.at_most

    def row(self) -> dict[str, str]:
        row = {"figure": self.name, "measured": f"{self.measured:.3g}"}
        for sign, bound in (("≥", self.at_least), ("≤", self.at_most)):
            if np.isfinite(bound):
                row.update(target=f"{sign} {bound:.3g}", met="yes" if self.met else "NO")
        return row


class Entry:
    """A contender's plans for the first of the problems."""

    def __init__(self, problems: dict, result: dict[str, Any], reference: list[float]) -> None:
        self.result, self.count = result, len(result["x"])
        plans = result["x"], result["u"], result.get("success")
        with np.errstate(all="ignore"):
            self.score = judge.score(first(problems, self.count), *plans, reference)

    @property
    def one_plan(self) -> float:
        """The median seconds, for a contender that solved the cases one at a time."""
        return float(np.median(self.result["seconds"]))

    def rate(self, test: str = "strict") -> float:
        """Plans a second that pass the test."""
        return self.score[test] * self.count / self.result["batch_seconds"]

    def sweep(self, test: str) -> dict[int, float]:
        """That rate by batch size. A plan is the same in any batch, so one score serves all."""
        rates = self.result["rates"] * self.score[test]
        measured = dict(zip(self.result["sizes"].tolist(), rates.tolist(), strict=True))
        return dict(sorted({**measured, self.count: self.rate(test)}.items()))

    def row(self) -> dict[str, str]:
        score = self.score
        costs = (score.get(f"cost_ratio_{which}") for which in ("median", "p90"))
        return {
            "cases": str(self.count),
            "strict": f"{score['strict']:.1%}",
            "loose": f"{score['loose']:.1%}",
            "strict/s": f"{self.rate():.0f}",
            "loose/s": f"{self.rate('loose'):.0f}",
            "median ms": f"{1e3 * self.one_plan:.2f}" if "seconds" in self.result else "",
            "cost, 90%": ", ".join(f"{cost:.3f}" for cost in costs if cost),
            "compile s": f"{self.result['compile_seconds']:.1f}",
        }


def first(problems: dict, count: int) -> dict:
    return {**problems, "cases": problems["cases"][:count]}


def judged(problems: dict, results: dict[str, dict]) -> dict[str, Entry]:
    """Costs are over those of Fatrop, which converges furthest; without it there are none."""
    measure, dt = getattr(judge, f"measure_{problems['model']}"), problems["duration"]
    fatrop = results.get("Fatrop", {"x": [], "u": []})
    plans = zip(problems["cases"], fatrop["x"], fatrop["u"], strict=False)
    reference = [measure(case, x, u, dt / problems["horizon"])["cost"] for case, x, u in plans]
    return {name: Entry(problems, result, reference) for name, result in results.items()}
