"""Plans that a vehicle can fly: a floor, a fence, limits, boxes, and warnings without them."""

import json
from pathlib import Path

import numpy as np
import pytest
from planning_support import excesses

from ucenter_ros.planning.batch import Shape
from ucenter_ros.planning.problem_file import parse_problems, read_problems

HEAVY = Path(__file__).parents[2] / "config/vehicles/heavy_3kg.yaml"
FAR = {"start": [0, 0, 1], "goal": [50, 0, 1]}
DOWN = {"start": [0, 0, 30], "goal": [3, 0, 1], "duration": 3.5}
NEAR = {"start": [0, 0, 1], "goal": [10, 0, 1]}
SPHERE = {"center": [5, -0.1, 1], "radius": 1}
WALL = {"shape": "box", "center": [5, 0, 0.5], "size": [0.02, 30, 3], "yaw": 0.3}
# How far a flight may go beyond each between two nodes.
BETWEEN = {"fence": 0.021, "box": 0.021, "speed": 0.02, "tilt": 0.02, "rate": 0.01}


def flights(*cases, **shared):
    return {"model": "quadrotor", "cases": list(cases), **shared}


@pytest.fixture
def plan(ucenter, tmp_path):
    def run(document, *options):
        (tmp_path / "p.json").write_text(json.dumps(document))
        return ucenter("plan", tmp_path / "p.json", "--out", tmp_path / "plans.npz", *options)

    return run


@pytest.mark.parametrize(
    ("kind", "case", "limit"),
    [
        ("fence", FAR, {"floor": 0.5}),
        ("fence", NEAR | {"obstacles": [SPHERE]}, {"limits": {"fence_max": [11, 0.2, 1.2]}}),
        ("speed", NEAR, {"limits": {"speed": 2.1}}),
        ("tilt", DOWN | {"duration": 4.5, "goal": [9, 0, 1]}, {"limits": {"tilt": 0.5}}),
        ("rate", NEAR, {"limits": {"body_rate": 0.2}}),
        ("box", NEAR | {"margin": 0.3}, {"obstacles": [WALL], "floor": 0}),
    ],
)
def test_a_limit_holds_that_the_free_plan_breaks(planner, kind, case, limit):
    limited = parse_problems(flights(case | limit))
    free, held = planner.solve(parse_problems(flights(case))), planner.solve(limited)
    assert free.success.all() and held.success.all(), held.summary()
    assert excesses(limited, free.x, free.u)[kind] > 2 * BETWEEN[kind]
    for name, excess in excesses(limited, held.x, held.u).items():
        assert excess <= BETWEEN[name], name


def test_without_limits_the_summary_warns_of_the_ground_and_the_tilt(plan):
    high = {"start": [0, 0, 401], "goal": [50, 0, 401]}
    code, printed = plan(flights(NEAR, FAR, DOWN, high))
    assert code == 0
    assert "warning: 1 plan flies below the ground at z = 0" in printed
    assert "m (case 1); set `floor`" in printed and "m (case 3); set `floor`" in printed
    assert "upside down" in printed and "rad (case 2); set `limits.tilt`" in printed
    code, printed = plan(flights(NEAR, FAR, floor=0, limits={"tilt": 1.0}))
    assert code == 0 and "warning" not in printed


def test_a_dive_that_needs_to_turn_over_is_not_solved_under_a_tilt_limit(plan):
    code, printed = plan(flights(DOWN | {"duration": 3.0}, limits={"tilt": 0.7}))
    assert code == 1 and "case 0: infeasible: the goal is missed by" in printed


def test_a_step_that_is_too_long_says_what_to_change(plan, tmp_path):
    slow = {"start": [0, 0, 1], "goal": [20, 0, 1]}
    spinning = slow | {"start": [0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 8, 0, 0], "goal": [5, 0, 1]}
    code, printed = plan(flights(slow | {"duration": 300}, spinning, slow, floor=-1000))
    assert code == 1 and "case 0: step too long: raise `horizon` to" in printed
    assert "1 plan flies in steps that are off by up to" in printed and "(case 1); raise" in printed
    plans = np.load(tmp_path / "plans.npz")
    assert list(plans["status_names"][plans["status"]]) == ["step too long", "solved", "solved"]
    assert (np.diff(plans["integration"]) < 0).all() and plans["stationarity"].shape == (3,)


def test_a_case_beyond_its_limits_fails_alone_with_the_reason(planner):
    wrong = {
        "the start is below the floor": {"floor": 2},
        "the goal is outside the fence": {"limits": {"fence_max": [9, 9, 9]}},
        "raise the duration": {"limits": {"speed": 1}},
        "limits.speed holds a NaN": {"limits": {"speed": float("nan")}},
        "the goal is inside an obstacle": {"obstacles": [WALL | {"center": [10, 0, 1]}]},
        "beyond limits.tilt": {"start": [0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]},
    }
    shared = {"floor": 0, "limits": {"tilt": 1}}
    plans = planner.solve(
        parse_problems(flights(NEAR, *(NEAR | w for w in wrong.values()), **shared))
    )
    for case, reason in enumerate(wrong, 1):
        assert reason in plans.reasons[case]
    alone = planner.solve(parse_problems(flights(NEAR, **shared)))
    np.testing.assert_array_equal(plans.x[0], alone.x[0])


def test_a_case_without_limits_is_solved_as_if_no_other_had_them(planner):
    mixed = parse_problems(flights(FAR, FAR | {"floor": 0}))
    assert list(mixed.by_shape()) == [Shape.parse("quadrotor/40"), Shape.parse("quadrotor/40/0/0")]
    alone = planner.solve(parse_problems(flights(FAR)))
    np.testing.assert_array_equal(planner.solve(mixed).x[0], alone.x[0])


def test_a_fence_and_a_box_at_map_coordinates(planner):
    origin = np.array([451_234.5, 5_412_345.6, 380.0])
    case = {key: (origin + value).tolist() for key, value in NEAR.items()}
    wall = WALL | {"center": (origin + WALL["center"]).tolist()}
    batch = parse_problems(flights(case, floor=380.0, obstacles=[wall]))
    plans = planner.solve(batch)
    found = excesses(batch, plans.x, plans.u)
    assert plans.success.all() and abs(found["box"]) < 0.03 and found["fence"] < 0


def test_the_vehicle_and_limits_come_from_a_controllers_file(plan, tmp_path):
    own = "/uav1/ucenter_mpc: {ros__parameters: {limits: {fence_min: [-.inf, -.inf, 0.3]}}}"
    (tmp_path / "uav.yaml").write_text(HEAVY.read_text() + own)
    assert plan(flights(NEAR, limits={"speed": 3}), "--params", tmp_path / "uav.yaml")[0] == 0
    assert np.load(tmp_path / "plans.npz")["u"][0, :, 0].mean() == pytest.approx(3 * 9.81, rel=0.02)
    limits = read_problems(tmp_path / "p.json", tmp_path / "uav.yaml").params.limits
    assert (limits.speed, limits.tilt) == (3, 0.7)
    assert limits.fence_min.tolist() == [[-np.inf, -np.inf, 0.3]]
    (tmp_path / "p.json").write_text(json.dumps(flights(NEAR, vehicle="uav.yaml")))
    params = read_problems(tmp_path / "p.json").params
    assert params.vehicle.mass == 3 and params.limits is None
