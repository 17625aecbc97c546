import json

import jax
import judge
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from ucenter_ros.errors import InputError
from ucenter_ros.planning.batch import Shape
from ucenter_ros.planning.faults import find_faults
from ucenter_ros.planning.problem_file import parse_problems, problems_document, read_problems
from ucenter_ros.planning.random_cases import random_batch

SPHERE = {"shape": "sphere", "center": [0, 0, 2], "radius": 1}
CASE = {"start": [-5, -5, 2], "goal": [5, 5, 2]}


def flights(case=None, **top):
    return {"model": "quadrotor", "cases": [CASE, CASE | (case or {})]} | top


def same(a, b):
    return jax.tree.all(jax.tree.map(np.array_equal, a.params, b.params))


@pytest.mark.parametrize("model", ["quadrotor", "mars"])
def test_the_judges_files_read_back_unchanged(model):
    document = judge.make(model, 5, 3)
    assert problems_document(parse_problems(document)) == document


def test_a_case_overrides_the_files_values_and_adds_to_its_obstacles():
    own = {
        "vehicle": {"max_thrust": 50},
        "weights": {"rate": 2},
        "duration": 9,
        "obstacles": [{"shape": "cylinder", "center": [1, 2], "radius": 3}],
    }
    p = parse_problems(flights(own, vehicle={"mass": 2}, margin=0.5, obstacles=[SPHERE])).params
    assert p.vehicle.mass.tolist() == [2, 2]
    assert p.vehicle.max_thrust.tolist() == [20, 50]
    assert p.weights.rate.tolist() == [0.1, 2]
    assert (p.duration.tolist(), p.margin.tolist()) == ([6, 9], [0.5, 0.5])
    assert p.obstacles.radius.tolist() == [[1, 0, 0], [1, 3, 0]]
    assert p.obstacles.cylinder[1].tolist() == [False, True, False]


def test_a_cases_shape_follows_from_its_own_obstacles():
    cases = [CASE | {"obstacles": [SPHERE] * count} for count in (0, 3, 4, 64)]
    shapes = parse_problems({"model": "quadrotor", "cases": cases}).by_shape()
    assert {str(shape): members.tolist() for shape, members in shapes.items()} == {
        "quadrotor/40/3": [0, 1],
        "quadrotor/40/8": [2],
        "quadrotor/40/64": [3],
    }
    assert Shape.parse("quadrotor/40/5") in shapes


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([CASE], "expected a mapping with model, cases; got a list of 1"),
        (flights(model="quadcopter"), "unknown model 'quadcopter'; did you mean 'quadrotor'"),
        (flights(horizn=3), "unknown key 'horizn'; did you mean 'horizon'"),
        (flights(horizon=10**9), "horizon: 1000000000 is outside 2 to 500"),
        (flights(horizon=2.5), "horizon: expected a whole number"),
        (flights(duration=float("nan")), "duration: expected a finite number, above 0"),
        (flights(cases=[]), "cases: 0 given"),
        (flights(cases=[CASE] * 200_001), "cases: 200001 given; a file holds 1 to 200000"),
        (flights(cases=[{"start": [0, 0, 0]}]), "cases[0]: the key 'goal' is missing"),
        (flights({"start": [1, 2]}), "cases[1].start: expected a list of 3 or 13 numbers"),
        (flights({"goal": [1, "2,5", 3]}), "cases[1].goal[1]: expected a number; got the text"),
        (flights({"goal": [1, True, 3]}), "cases[1].goal[1]: expected a number; got True"),
        (flights({"goal": [1, 10**400, 3]}), "cases[1].goal[1]: the number is too large"),
        (flights({"vehicle": {"mas": 1}}), "cases[1].vehicle: unknown key 'mas'; did you mean"),
        (flights(vehicle={"inertia": [1, 0, 1]}), "vehicle.inertia: expected a finite number"),
        (flights({"obstacles": [SPHERE | {"radius": -1}]}), "cases[1].obstacles[0].radius"),
        (flights(obstacles=[SPHERE | {"shape": "spher"}]), "did you mean 'sphere'"),
        (flights({"obstacles": [SPHERE] * 64}, obstacles=[SPHERE]), "65 obstacles; the limit is"),
        (flights(limits={"tilt": 30}), "limits.tilt: expected radians, up to pi; 30 degrees are"),
        (flights({"limits": {"speed": 0}}), "cases[1].limits.speed: expected a number above 0"),
        (flights(limits={"fence_max": [9, 9, 3]}, floor=3), "floor: it must be below the z of"),
        (flights(vehicle="absent.yaml"), "vehicle: expected a mapping, or the controller's"),
        (flights(obstacles=[{"center": [0, 0, 0], "size": [1, 1, 1]}]), "add 'shape: box'"),
        (judge.make("mars", 1, 0) | {"margin": 1}, "unknown key 'margin'"),
    ],
)
def test_a_malformed_file_names_the_place_and_the_cause(document, message):
    with pytest.raises(InputError) as error:
        parse_problems(document)
    assert message in str(error.value)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["mass", 1]), inner)
    ),
    max_leaves=4,
)
KEYS = st.sampled_from(
    ["model", "horizon", "start", "margin", "obstacles", "vehicle", *SPHERE, "floor", "limits"]
)


@given(KEYS, VALUES, st.sampled_from(["file", "case", "obstacle"]))
def test_any_value_anywhere_is_read_or_refused(key, value, where):
    document = {
        "file": flights(**{key: value}),
        "case": flights({key: value}),
        "obstacle": flights({"obstacles": [SPHERE | {key: value}]}),
    }[where]
    try:
        batch = parse_problems(document)
    except InputError:
        return
    assert set(find_faults(batch)) <= {0, 1} and len(batch) == 2


def test_what_aliases_repeat_is_read_once(tmp_path):
    many = ", ".join(["*s"] * 63)
    case = f"{{start: [0, 0, 9], goal: [1, 0, 9], obstacles: [&s {SPHERE}, {many}]}}"
    text = f"model: quadrotor\ncases:\n- &c {case}\n"
    (tmp_path / "p.yaml").write_text(text + "- *c\n" * 999)
    assert read_problems(tmp_path / "p.yaml").obstacle_counts().tolist() == [64] * 1000
    (tmp_path / "p.yaml").write_text(text + "- *c\n" * 199_999)
    with pytest.raises(InputError, match="its aliases stand for more than the limit"):
        read_problems(tmp_path / "p.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, suffix):
    clean = judge.make("quadrotor", 2, 0)
    typed = json.loads(json.dumps(clean).replace(".0,", ",").replace(".0]", "]"))
    assert isinstance(typed["duration"], int)
    text = json.dumps(typed, indent=1) if suffix == "json" else yaml.safe_dump(typed)
    path = tmp_path / f"problems.{suffix}"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert same(read_problems(path), parse_problems(clean))


@pytest.mark.parametrize("model", ["quadrotor", "mars"])
def test_a_random_case_depends_on_its_seed_and_index_alone(model):
    whole = random_batch(model, 30, seed=5)
    assert same(whole.take(slice(17, 21)), random_batch(model, 4, seed=5, first=17))
    assert not np.isin(random_batch(model, 30, seed=6).params.start[:, 1], whole.params.start).any()


@pytest.mark.parametrize("model", ["quadrotor", "mars"])
def test_a_dispersion_of_one_is_the_benchmarks(model):
    ours, theirs = random_batch(model, 2000), parse_problems(judge.make(model, 2000, 0))
    for a, b in zip(jax.tree.leaves(ours.params), jax.tree.leaves(theirs.params), strict=True):
        a, b = a.astype(float), b.astype(float)
        assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 0.15 * b.std(axis=0) + 1e-9).all()
        np.testing.assert_allclose(a.std(axis=0), b.std(axis=0), rtol=0.12, atol=1e-9)
    wide = random_batch(model, 2000, dispersion=3)
    assert wide.params.start[:, 1].std() == pytest.approx(3 * ours.params.start[:, 1].std())
    assert not find_faults(wide)
