"""Flights under limits and among boxes: the share solved, and how well they hold between nodes.

python benchmarks/flight_limits.py [COUNT [METHOD]]
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

from ucenter_ros import runtime
from ucenter_ros.cli.table import format_table
from ucenter_ros.planning.draws.ranges import drawn_batch
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.plans import status_name

sys.path.append(str(Path(__file__).parents[1] / "test"))
from planning_support import excesses


def span(low, high):
    return {"min": low, "max": high}


def box(center, size, count=1, yaw=0.0):
    return {"shape": "box", "center": center, "size": size, "count": count, "yaw": yaw}


CONTROLLER = {"speed": 4, "tilt": 0.7, "body_rate": [4, 4, 1.5]}
ROOM = CONTROLLER | {"fence_min": [-6, -4, 0], "fence_max": [6, 4, 3]}
ACROSS = {
    "start": span([-5.5, -3, 0], [-4.5, 3, 2.5]),
    "goal": span([4.5, -3, 0], [5.5, 3, 2.5]),
    "duration": 8,
    "margin": 0.3,
    "limits": ROOM,
}
SCENES = {
    "20 to 50 m, just above a floor": {
        "start": span([0, 0, 0], [0, 0, 1]),
        "goal": span([20, -5, 0], [50, 5, 1]),
        "floor": 0,
    },
    "a steep descent, tilt limited": {
        "start": span([0, 0, 10], [0, 0, 25]),
        "goal": span([-3, -3, 1], [3, 3, 1]),
        "duration": span(3.5, 5),
        "limits": {"tilt": span(0.3, 0.8)},
    },
    "a cruise at the speed limit": {
        "start": [0, 0, 2],
        "goal": span([25, -5, 1], [32, 5, 5]),
        "duration": 10,
        "floor": 0.3,
        "limits": CONTROLLER,
    },
    "tight limits on tilt and rates": {
        "start": [0, 0, 2],
        "goal": span([6, -3, 1], [9, 3, 3]),
        "limits": {"tilt": span(0.13, 0.2), "body_rate": span(0.2, 0.4)},
    },
    "three crates in a room": ACROSS
    | {
        "obstacles": [
            box(span([-3, -3, 0.5], [3, 3, 1]), span([0.5, 0.5, 1], [2, 2, 2]), 3, span(0, 3))
        ]
    },
    "three pillars in a room": ACROSS
    | {
        "obstacles": [
            box(span([-3, -3, 1.5], [3, 3, 1.5]), span([0.3, 0.3, 3], [1, 1, 3]), 3, span(0, 3))
        ]
    },
    "over a wall across the room": ACROSS
    | {"obstacles": [box(span([-2, 0, 0], [2, 0, 0]), span([0.05, 8, 2], [0.5, 8, 4]))]},
    "through a door": ACROSS
    | {"obstacles": [box([0, side, 1.5], [0.2, 3.2, 3]) for side in (-2.4, 2.4)]},
}


def main(count=200, method="auto"):
    runtime.prepare("cpu")
    planner, rows = Planner(method, workers=1), []
    for name, scene in SCENES.items():
        batch = drawn_batch({"model": "quadrotor", "horizon": 40, **scene}, 0, range(int(count)))
        for shape in batch.by_shape():
            planner.compile(shape)
        began = time.process_time()
        plans = planner.solve(batch)
        seconds = time.process_time() - began
        solved = plans.success
        worst = excesses(batch.take(solved), plans.x[solved], plans.u[solved])
        others = Counter(map(status_name, plans.status[~solved]))
        rows.append(
            {
                "scene": name,
                "solved": f"{solved.mean():.1%}",
                "CPU ms each": f"{1e3 * seconds / len(batch):.0f}",
                **{kind: f"{np.max(each, initial=0):.3f}" for kind, each in worst.items()},
                "others": ", ".join(f"{number} {status}" for status, number in others.items()),
            }
        )
    print(format_table(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
