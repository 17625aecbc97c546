"""What every peer shares: problems in as JSON, plans and times out as .npz, and the first guess.

A peer runs in an environment of its own and imports nothing of ucenter_ros. It stays alive between
the rounds, in which the contenders take turns.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

READY = "ready for a round"
GRAVITY = 9.81
INERTIA = np.array([0.03, 0.03, 0.06])
HOVER = np.array([GRAVITY, 0.0, 0.0, 0.0])
LOWER = np.array([0.0, -5.0, -5.0, -5.0])
UPPER = np.array([20.0, 5.0, 5.0, 5.0])
STATE_WEIGHTS = np.repeat([0.0, 0.01, 0.0, 0.1], [3, 3, 4, 3])
CONTROL_WEIGHTS = np.array([0.1, 1.0, 1.0, 1.0])

Case = dict[str, Any]


class Plan(NamedTuple):
    x: np.ndarray
    u: np.ndarray
    seconds: float
    iterations: int = 0
    success: bool = False  # whether it claims to be strict


def read_problems(path: str) -> dict[str, Any]:
    return json.loads(Path(path).read_text())


def spheres(case: Case) -> np.ndarray:
    """(M, 4): the centre and the radius of each obstacle."""
    return np.array([[*obstacle["center"], obstacle["radius"]] for obstacle in case["obstacles"]])


def straight_line(case: Case, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The quadrotor's first guess: level, at hover thrust, from the start to the goal."""
    x = np.tile(np.array(case["start"], float), (horizon + 1, 1))
    x[:, :3] = np.linspace(x[0, :3], case["goal"], horizon + 1)
    return x, np.tile(HOVER, (horizon, 1))


def serve(path: str, one_round: Callable[[int, int], dict[str, Any]]) -> None:
    """For each line "ROUND ROUNDS" that is read, save what that round gives."""
    print(READY, flush=True)
    for line in sys.stdin:
        np.savez(path, **one_round(*map(int, line.split())))
        print(READY, flush=True)


def share(items: Any, number: int, rounds: int) -> Any:
    """One round's part of them."""
    return items[len(items) * number // rounds : len(items) * (number + 1) // rounds]


def solve_all(
    solve: Callable[[Case], Plan], cases: list[Any], compile_seconds: float, path: str
) -> None:
    """Each round solves its share of the cases in turn, after one untimed solve."""

    def one_round(number: int, rounds: int) -> dict[str, Any]:
        solve(cases[0])
        plans = zip(*map(solve, share(cases, number, rounds)), strict=True)
        found = dict(zip(Plan._fields, plans, strict=True))
        each = np.mean(found["seconds"])
        return {**found, "plan_seconds": each, "compile_seconds": compile_seconds}

    serve(path, one_round)
