import io
import json
import os
from pathlib import Path

import judge
import numpy as np
import pytest

from ucenter_ros.models.quadrotor import Obstacles
from ucenter_ros.planning.batch import Shape, at_rest, quadrotor_batch
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.problem_file import parse_problems
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.solver import Status

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def plan(ucenter, tmp_path):
    def run(content):
        path, out = tmp_path / "problems.json", tmp_path / "plans.npz"
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        code, printed = ucenter("plan", path, "--out", out)
        return code, printed, dict(np.load(out))

    return run


@pytest.mark.parametrize("model", ["quadrotor", "mars"])
def test_plans_pass_the_judge(plan, model):
    problems = judge.make(model, 12, 7)
    code, printed, plans = plan(problems)
    score = judge.score(problems, plans["x"], plans["u"], plans["success"])
    assert (code, score["strict"], score["false_success"]) == (0, 1, 0)
    assert "solved 12 of 12" in printed
    assert (plans["format_version"], plans["model"]) == (1, model)
    assert set(plans["status_names"][plans["status"]]) == {"solved"}
    assert plans["cost"].shape == (12,) and plans["solve_seconds"] > 0


def test_a_file_from_windows_gives_the_same_plans(plan):
    problems = judge.make("quadrotor", 3, 7)
    text = json.dumps(problems, indent=1).replace(".0,", ",").replace("\n", "\r\n")
    np.testing.assert_array_equal(plan(text.encode("utf-16"))[2]["x"], plan(problems)[2]["x"])


def test_an_obstacle_after_empty_slots_is_avoided(planner):
    center, radius = np.tile([5.0, 0, 2], (1, 4, 1)), np.array([[0, 0, 0, 2.0]])
    obstacles = Obstacles(center, radius, np.zeros((1, 4), bool))
    plans = planner.solve(quadrotor_batch(at_rest([[0, 0, 2]]), [[10, 0, 2]], obstacles))
    assert plans.success[0] and np.linalg.norm(plans.x[0, :, :3] - (5, 0, 2), axis=1).min() > 1.999


def test_bad_and_crowded_cases_leave_the_others_as_they_were(plan):
    problems = judge.make("quadrotor", 8, 7)
    before = plan(problems)[2]
    cases = problems["cases"]
    cases[0]["start"][4] = float("nan")
    cases[2]["goal"] = cases[2]["obstacles"][0]["center"]
    cases[4]["obstacles"] += [{"shape": "cylinder", "center": [9, -9, 0], "radius": 1}]
    cases[6]["start"][6] = 0
    code, printed, after = plan(problems)
    assert code == 1
    expected = [Status.INVALID_INPUT, Status.INFEASIBLE, Status.SOLVED, Status.INVALID_INPUT]
    assert after["status"][::2].tolist() == expected
    assert "case 0: invalid input: start holds a NaN" in printed
    assert "case 2: infeasible: the goal is inside an obstacle" in printed
    assert (after["u"] >= judge.QUAD_LOW).all() and (after["u"] <= judge.QUAD_HIGH).all()
    for name in ("x", "u", "cost", "status"):
        np.testing.assert_array_equal(after[name][1::2], before[name][1::2])


def test_margin_vehicle_and_weights_reach_the_plan(plan):
    case = {"start": [-5, 0.1, 2], "goal": [5, 0, 2]}
    changes = [{}, {"margin": 0.5}, {"vehicle": {"mass": 1.5}}, {"weights": {"velocity": 1}}]
    pillar = {"shape": "cylinder", "center": [0, 0], "radius": 1}
    cases = [case | change for change in changes]
    code, _, plans = plan({"model": "quadrotor", "obstacles": [pillar], "cases": cases})
    assert code == 0
    nearest = np.linalg.norm(plans["x"][..., :2], axis=-1).min(axis=1)
    assert 0.999 < nearest[0] < 1.2 and nearest[1] > 1.499
    thrust = plans["u"][..., 0].mean(axis=1)
    assert thrust[2] / thrust[0] == pytest.approx(1.5, rel=0.05)
    assert plans["cost"][3] > 10 * plans["cost"][0]


def test_a_start_just_outside_a_bound_or_within_a_margin_is_solved(plan):
    near = {"center": [-3.8, 0, 2], "radius": 1}
    case = {"start": [-5, 0, 2], "goal": [5, 0, 2], "margin": 0.5, "obstacles": [near]}
    code, _, plans = plan({"model": "quadrotor", "cases": [case]})
    clearance = np.linalg.norm(plans["x"][0, :, :3] - near["center"], axis=1) - 1
    assert code == 0 and clearance.min() > 0 and clearance[20:].min() > 0.499
    landings = judge.make("mars", 1, 7)
    landings["cases"][0]["start"][0] = 2.01
    assert plan(landings)[0] == 0


def test_map_coordinates_lose_no_precision(planner):
    problems = judge.make("quadrotor", 4, 7)
    for case in problems["cases"]:
        for point in (case["start"], case["goal"], *(o["center"] for o in case["obstacles"])):
            point[:2] = point[0] + 451_234.5, point[1] + 5_412_345.6
    plans = planner.solve(parse_problems(problems))
    assert judge.score(problems, plans.x, plans.u)["strict"] == 1


@pytest.mark.parametrize("name", ["flights.yaml", "room.yaml", "landings.json"])
def test_the_examples_are_solved_and_drawn(ucenter, tmp_path, name):
    code, printed = ucenter("plan", EXAMPLES / name, "--out", tmp_path / "plans.npz", "--plot")
    assert code == 0, printed
    assert (tmp_path / "plans.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", [os.fsdecode(b"Z\xfcrich"), "two\nlines", "飛行 $x^$"])
def test_any_file_name_is_planned_drawn_and_named_on_one_line(tmp_path, ucenter, name, monkeypatch):
    problems, screen = tmp_path / f"{name}.json", io.TextIOWrapper(io.BytesIO(), "ascii")
    assert len(ucenter("plan", problems, "--out", tmp_path / "a.npz")[1].splitlines()) == 1
    problems.write_text(json.dumps(judge.make("quadrotor", 1, 7)))
    monkeypatch.setattr("sys.stdout", screen)
    assert ucenter("plan", problems, "--out", tmp_path / f"{name}.npz", "--plot")[0] == 0
    screen.seek(0)
    assert [line[:5] for line in screen if "warning" not in line] == ["solve", "wrote", "wrote"]
    assert (tmp_path / f"{name}.png").exists()


def test_bad_input_exits_2_and_loses_nothing(ucenter, tmp_path):
    problems, out = tmp_path / "problems.yaml", tmp_path / "plans.npz"
    out.write_bytes(b"earlier plans")
    problems.write_text("model: mars\ncases: [{strat: []}]\n")
    code, printed = ucenter("plan", problems, "--out", out)
    assert code == 2
    assert f"{problems}: cases[0]: unknown key 'strat'; did you mean 'start'?" in printed
    assert ucenter("plan", EXAMPLES / "landings.json", "--out", out, "--plot", "a.doc")[0] == 2
    assert "must be different files" in ucenter("plan", problems, "--out", problems)[1]
    assert out.read_bytes() == b"earlier plans"
    assert sorted(tmp_path.iterdir()) == [out, problems]


def test_the_cache_keeps_pinned_and_recent_shapes(monkeypatch):
    monkeypatch.setattr("ucenter_ros.solver.BatchSolver.compile", lambda self, params: None)
    planner = Planner(capacity=2)
    planner.pin(Shape("mars", 5))
    for horizon in (6, 7, 6, 5, 8):
        planner.compile(Shape("mars", horizon))
    assert [shape.horizon for shape in planner.shapes] == [5, 6, 8]


def test_progress_counts_every_case(planner):
    batch, counts = random_batch("quadrotor", 21), []
    batch.params.goal[3] = np.nan
    planner.solve(batch, counts.append)
    assert sum(counts) == 21
