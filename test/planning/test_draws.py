"""Data sets from the user's ranges, and from the user's own model."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from ucenter_ros.errors import InputError
from ucenter_ros.planning.draws.ranges import drawn_batch, read_ranges
from ucenter_ros.planning.faults import find_faults

ROOT = Path(__file__).parents[2]
RANGES, MODEL = ROOT / "examples/ranges.yaml", ROOT / "examples/pendulum_model.py"
ENDS = {"model": "quadrotor", "start": [0, 0, 1], "goal": {"min": [4, -2, 1], "max": [8, 2, 1]}}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="ranges.yaml"):
        (tmp_path / name).write_text(content if isinstance(content, str) else yaml.dump(content))
        return tmp_path / name

    return save


@pytest.fixture
def generate(ucenter, tmp_path):
    def run(model, count, *options, out="set"):
        sizes = "--count", count, "--shard-size", 8
        return ucenter("generate", model, *sizes, "--out", tmp_path / out, *options)

    return run


def joined(folder, name):
    return np.concatenate([np.load(path)[name] for path in sorted(folder.glob("*.npz"))])


def test_draws_fill_their_ranges_and_depend_on_seed_and_index_alone():
    ranges = read_ranges(RANGES)
    batch = drawn_batch(ranges, 3, range(300))
    p = batch.params
    np.testing.assert_allclose(p.start[:, :3].min(axis=0), [-8, -4, 0.5], atol=0.2)
    np.testing.assert_allclose(p.start[:, :3].max(axis=0), [-6, 4, 3], atol=0.2)
    assert 1 <= p.vehicle.mass.min() < 1.02 and 1.38 < p.vehicle.mass.max() <= 1.4
    assert np.bincount(batch.obstacle_counts()) == pytest.approx([0, 100, 100, 100], abs=25)
    reordered = json.loads(json.dumps(ranges, sort_keys=True))
    assert np.array_equal(drawn_batch(reordered, 3, range(17, 20)).params.goal, p.goal[17:20])
    assert not np.isin(drawn_batch(ranges, 4, range(20)).params.goal, p.goal).any()


def test_a_goal_inside_an_obstacle_is_drawn_again(saved):
    ranges = read_ranges(saved(ENDS | {"obstacles": [{"center": [6, 0, 1], "radius": 1.8}]}))
    assert not find_faults(drawn_batch(ranges, 0, range(50)))


def test_ranges_make_a_data_set_that_holds_its_problems(generate, saved, tmp_path):
    code, printed = generate(RANGES, 12)
    assert code == 0 and "warning" not in printed
    assert "resuming: 8 of 20" in generate(RANGES, 20)[1]
    x, u, mass = (joined(tmp_path / "set", name) for name in ("x", "u", "vehicle.mass"))
    assert x[..., 2].min() > 0.299 and joined(tmp_path / "set", "boxes").shape == (20, 3, 7)
    np.testing.assert_allclose(u[..., 0].mean(axis=1), 9.81 * mass, rtol=0.03)
    cylinders = joined(tmp_path / "set", "cylinders")[:, None]
    apart = np.linalg.norm(x[:, :, None, :2] - cylinders[..., :2], axis=-1) - cylinders[..., 3]
    assert apart.min(where=cylinders[..., 3] > 0, initial=9) > 0.299
    changed = saved(RANGES.read_text().replace("max: 1.4", "max: 1.5"))
    assert "this data set has other ranges" in generate(changed, 20)[1]
    assert "this data set has other ranges" in generate("quadrotor", 20)[1]


def test_the_manifest_needs_no_other_file_and_is_strict_json(generate, saved, tmp_path):
    assert generate(saved(ENDS), 2, "--params", ROOT / "config/vehicles/heavy_3kg.yaml")[0] == 0
    text = (tmp_path / "set/manifest.json").read_text()
    ranges = json.loads(text, parse_constant=pytest.fail)["recipe"]["ranges"]
    assert drawn_batch(ranges, 0, range(1)).params.vehicle.mass == 3


def test_a_data_set_warns_of_the_ground(generate, saved):
    code, printed = generate(saved(ENDS | {"goal": [50, 0, 1]}), 10)
    assert code == 0 and "warning: 10 plans fly below the ground" in printed


def test_a_landing_draws_unit_quaternions(saved):
    low = [2, 2, 1, 0, -1, 0.2, 0, 1, -0.2, -0.2, -0.2, 0, 0, 0]
    start = {"min": low, "max": [*low[:8], 0.2, 0.2, 0.2, 0, 0, 0]}
    batch = drawn_batch(read_ranges(saved({"model": "mars", "start": start})), 0, range(20))
    np.testing.assert_allclose(np.linalg.norm(batch.params.start[:, 7:11], axis=1), 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": {"min": 9, "max": 5}}, "duration: expected a finite min below max"),
        ({"duration": {"min": 0, "max": 5}}, "duration: expected a finite number, above 0"),
        ({"margin": {"min": 0}}, "margin: the key 'max' is missing"),
        ({"start": {"min": [0, 0, 0], "max": [1, 1]}}, "start.max: expected a list of 3"),
        ({"start": {"min": 0, "max": 1}}, "start: expected a list of 3 or 13"),
        ({"vehicle": {"mas": 2}}, "vehicle: unknown key 'mas'"),
        ({"obstacles": [{"count": 10**9}]}, "obstacles[0].count: expected 0 to 64"),
        ({"obstacles": [{"count": 40, "center": [9, 9, 9], "radius": 1}] * 2}, "obstacles: 80"),
        ({"floor": 2}, "no draw gives a sound problem: the start is below the floor"),
        ({"cases": []}, "it lists cases"),
    ],
)
def test_bad_ranges_name_the_place_and_the_cause(saved, change, message):
    with pytest.raises(InputError) as error:
        read_ranges(saved(ENDS | change))
    assert f"ranges.yaml: {message}" in str(error.value)


def test_a_model_of_ones_own_makes_a_data_set(generate, tmp_path):
    assert generate(MODEL, 10)[0] == 0 and "resuming: 8 of 16" in generate(MODEL, 16)[1]
    x, u, length = (joined(tmp_path / "set", name) for name in ("x", "u", "params.length"))
    assert len(set(length)) == 16
    np.testing.assert_allclose(x[:, 0], joined(tmp_path / "set", "params.start"), atol=1e-6)
    np.testing.assert_allclose(x[:, -1], [[np.pi, 0]] * 16, atol=5e-3)
    pull = 9.81 / length[:, None] * np.sin((x[:, 1:, 0] + x[:, :-1, 0]) / 2)
    np.testing.assert_allclose(np.diff(x[..., 1]) / 0.05, u[..., 0] - pull, atol=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("problem =", "task =", "it must define `problem`"),
        ("def draw(rng):", "def draw(rng)", "SyntaxError"),
        ("rng.normal", "rng.gauss", "line 30: AttributeError"),
        ("0.2), 0.0]", "0.2), 'up']", "draw(rng) must return numbers; params.start is not"),
        ("0.2), 0.0]", "0.2)] * rng.integers(1, 4)", "draw(rng) must always return the same"),
        ('p["length"]', 'p["lenght"]', "line 13: "),
    ],
)
def test_a_fault_in_ones_model_is_named(generate, saved, old, new, message):
    code, printed = generate(saved(MODEL.read_text().replace(old, new), "mine.py"), 8)
    assert code == 2 and f"mine.py: {message}" in printed
