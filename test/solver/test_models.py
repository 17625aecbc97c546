"""The two vehicles on cases that a straight line does not suit, scored by the judge."""

import judge
import numpy as np
import pytest

from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.problem_file import parse_problems

LEVEL = [0, 0, 0, 1, 0, 0, 0, 0, 0, 0]


def flight(*obstacles, start=(-5, 0, 2), goal=(5, 0, 2), motion=LEVEL):
    solids = [{"shape": shape, "center": list(at), "radius": r} for shape, at, r in obstacles]
    return {"start": [*start, *motion], "goal": list(goal), "obstacles": solids}


HARD = {
    "in line with a centre": flight(("sphere", (0, 0, 2), 2)),
    "in line with a pillar": flight(("cylinder", (0, 0, 0), 2)),
    "straight up through a centre": flight(("sphere", (-5, 0, 6), 1.5), goal=(-5, 0, 10)),
    "in line with three": flight(*(("sphere", (x, 0, 2), 1) for x in (-2.5, 0, 2.5))),
    "into a crease": flight(*(("cylinder", (0, y, 0), 1.5) for y in (-1, 1))),
    "into a pocket": flight(
        *(("sphere", (0, y, z), 1.6) for y, z in ((1, 1.4), (-1, 1.4), (0, 3)))
    ),
    "a pole between two nodes": flight(("cylinder", (0.2, 0, 0), 0.1)),
    "from just inside": flight(("sphere", (-4, 0, 2), 1.0005)),
    "going the wrong way, turned round": flight(motion=[-3, 1, 0, 0, 0, 0, -1, 0, 0, 1]),
    "nowhere": flight(goal=(-5, 0, 2)),
}


def solved(problems, method):
    plans = Planner(method).solve(parse_problems(problems))
    return plans, judge.score(problems, plans.x, plans.u, plans.success)


def test_hard_flights_are_solved():
    problems = judge.make("quadrotor", 0, 0) | {"cases": list(HARD.values())}
    plans, score = solved(problems, "riccati")
    assert [name for name, success in zip(HARD, plans.success, strict=True) if not success] == []
    assert score["strict"] == 1 and score["between_nodes"] <= 0.05


def test_a_landing_that_starts_just_outside_a_bound_is_solved():
    problems = judge.make("mars", 3, 0)
    heavy, tilted, spinning = (case["start"] for case in problems["cases"])
    heavy[0], spinning[11:] = 2.0005, [0, -np.radians(30) - 0.0005, 0]
    tilted[7:11] = np.cos(np.radians(10.02)), 0, -np.sin(np.radians(10.02)), 0
    plans, score = solved(problems, "riccati")
    assert plans.success.all() and score["strict"] == 1


@pytest.mark.parametrize("model", ["quadrotor", "mars"])
def test_consensus_reaches_the_cost_that_riccati_does(model):
    problems = judge.make(model, 12, 7)
    plans, score = solved(problems, "consensus")
    assert score["loose"] == 1 and score["false_success"] == 0
    assert np.median(plans.cost / solved(problems, "riccati")[0].cost) < 1.02
