import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID, Goal, Obstacles
from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import updated
from ucenter_ros.planning.cover import cover, gaps
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.planning.single_path import plan_path
from ucenter_ros.world import distances, poses
from ucenter_ros.world.mapping.terrain import Terrain
from ucenter_ros.world.mapping.voxels import marked
from ucenter_ros.world.markers import Voxels

START, GOAL = np.array([-5.0, 0, 2]), np.array([5.0, 0, 2])
SETTINGS = updated(PlannerSettings(), {"plan.obstacles": 8})


def table(*solids, rotation=None):
    """From (shape, center, half) triples."""
    shape, center, half = (np.array(column, float) for column in zip(*solids, strict=True))
    rotations = np.tile(np.eye(3) if rotation is None else rotation, (len(shape), 1, 1))
    obstacles = Obstacles(shape, center, half, rotations, 0 * center, 0 * shape)
    return distances.tabulate(obstacles, np.zeros(3), 0.0)


@settings(max_examples=40)
@given(st.sampled_from([BOX, CYLINDER, ELLIPSOID]), st.booleans(), st.integers(0, 2**32 - 1))
def test_a_cover_holds_all_of_the_solid_and_its_margin(shape, upright, seed):
    rng = np.random.default_rng(seed)
    center, half = rng.uniform(-2, 2, 3), rng.uniform(0.05, 3, 3)
    rotation = Rotation.from_rotvec(rng.normal(size=3) * ([0, 0, 1] if upright else 1)).as_matrix()
    local = rng.uniform(-1, 1, (300, 3))
    round_axes = {BOX: 0, CYLINDER: 2, ELLIPSOID: 3}[shape]
    local[:, :round_axes] /= np.linalg.norm(local[:, :round_axes], axis=1, keepdims=True)
    local[:150, round_axes:] = np.sign(local[:150, round_axes:])
    solids = table((shape, center, half), rotation=rotation)
    rows = cover(solids, np.array([0.3]), np.linspace(START, GOAL, 16), 0.4)
    assert gaps(rows, center + (local * half) @ rotation.T).min(axis=0).max() < -0.3 + 1e-9


SCENES = {
    "wall": [(BOX, (0, 0.5, 2), (0.1, 3, 3))],
    "floor and ball": [(BOX, (0, 0, -0.1), (20, 20, 0.1)), (ELLIPSOID, (0, 0.2, 2), (1, 1, 1))],
    "doorway": [(BOX, (0, -6, 2), (0.1, 5.5, 3)), (BOX, (0, 7.5, 2), (0.1, 5.5, 3))],
    "many posts": [
        (CYLINDER, (x, y, 2), (0.2, 0.2, 5)) for x in (-2, 2) for y in range(-60, 61, 3)
    ],
}


@pytest.mark.parametrize("scene", SCENES)
def test_a_path_keeps_the_margin_from_the_true_solids(planner, scene):
    solids = table(*SCENES[scene])
    x, _ = plan_path(planner, SETTINGS, solids, Goal(START, 0.5), GOAL, 0.0)
    np.testing.assert_allclose(x[[0, -1], :3], [START, GOAL], atol=1e-3)
    assert distances.distance(np, solids[:, :, None], x.T[:3, None]).min() > 0.499
    assert np.linalg.norm(np.diff(x[:, :3], axis=0), axis=1).sum() < 15


def test_a_start_may_be_within_the_margin_but_not_inside(planner):
    solids = table((ELLIPSOID, (-5, 1.3, 2), (1, 1, 1)))
    x, _ = plan_path(planner, SETTINGS, solids, Goal(START), GOAL, 0.0)
    assert np.linalg.norm(x[:, :3] - (-5, 1.3, 2), axis=1).min() > 1.249
    with pytest.raises(InputError, match="the start is inside an obstacle"):
        plan_path(planner, SETTINGS, solids, Goal(START + (0, 1, 0)), GOAL, 0.0)


def test_a_start_within_the_margin_has_left_it_after_two_seconds(planner):
    solids = table((CYLINDER, (-1.9, 0, 2), (3, 3, 5)))
    x, dt = plan_path(planner, SETTINGS, solids, Goal(START), GOAL, 0.0)
    clearance = np.hypot(x[:, 0] + 1.9, x[:, 1]) - 3
    assert clearance.min() > 0.075 and clearance[round(2 / dt) :].min() > 0.499


GROUNDED = {
    "post": (CYLINDER, (0, 0, 1.5), (1, 1, 1.5)),
    "wall": (BOX, (0, 0, 1.5), (0.2, 3, 1.5)),
    "ball": (ELLIPSOID, (0, 0, 1.5), (1.5, 1.5, 1.5)),
    "too long to go round": (BOX, (0, 0, 0.75), (0.2, 30, 0.75)),
}


@pytest.mark.parametrize("scene", GROUNDED)
def test_a_path_does_not_dive_under_what_stands_on_the_ground(planner, scene):
    solids = table(GROUNDED[scene])
    x, _ = plan_path(planner, SETTINGS, solids, Goal(START - (0, 0, 2)), GOAL - (0, 0, 1), 0.0)
    assert x[:, 2].min() > -0.011
    assert distances.distance(np, solids[:, :, None], x.T[:3, None]).min() > 0.499


def test_a_path_may_dip_towards_the_floor_of_a_fence(planner):
    up = np.array([0, 0, 100])  # which the solver takes from a nearer origin
    beam = table((BOX, up + (0, 0, 7), (0.2, 9, 5)))
    fenced = updated(SETTINGS, {"limits.fence_min": [-99, -99, 101]})
    x, _ = plan_path(planner, fenced, beam, Goal(START + up), GOAL + up, 0.0)
    assert 101.289 < x[:, 2].min() < 101.5
    with pytest.raises(InputError, match="the goal is below the floor"):
        plan_path(planner, fenced, beam, Goal(START + up), GOAL, 0.0)


def between_poses(x):
    return np.linspace(x[:-1, :3], x[1:, :3], 5).reshape(-1, 3)


def test_a_path_from_just_before_a_wide_wall_goes_round_it_within_the_limits(planner):
    wall = table((BOX, (-4.4, 0, 2), (0.1, 15, 40)))
    x, dt = plan_path(planner, SETTINGS, wall, Goal(START), START + (2, 0, 0), 0.0)
    np.testing.assert_allclose(x[[0, -1], :3], [START, START + (2, 0, 0)], atol=1e-6)
    assert distances.distance(np, wall[:, :, None], between_poses(x).T[:, None]).min() > 0.45
    assert np.linalg.norm(np.diff(x[:, :3], axis=0), axis=1).max() / dt < 3.1


def test_a_path_goes_round_voxels_and_none_leaves_a_fence(planner):
    cubes = np.mgrid[0:1, -30:31, -40:80].reshape(3, -1).T / 10
    lists = (Voxels(("", 0), cubes, (0.1,) * 3, poses.IDENTITY),)
    terrain, none = Terrain(marked(lists, START, 1.1).field), np.zeros((distances.FIELDS, 0))
    x, _ = plan_path(planner, SETTINGS, none, Goal(START), GOAL, 0.0, terrain=terrain)
    assert 3.5 < abs(x[:, 1]).max() < 4.3
    fenced = updated(SETTINGS, {"limits.fence_min": [-9, -3, 0], "limits.fence_max": [9, 3, 5]})
    with pytest.raises(InputError, match="no path"):
        plan_path(planner, fenced, none, Goal(START), GOAL, 0.0, terrain=terrain)


def test_a_path_goes_round_a_trunk_of_the_controllers_map(planner):
    trunk = np.mgrid[-1:2, -1:2, -40:80].reshape(3, -1).T / 10
    field = marked((Voxels(("", 0), trunk, (0.1,) * 3, poses.IDENTITY),), START, 1.1).field
    none = np.zeros((distances.FIELDS, 0))
    x, _ = plan_path(planner, SETTINGS, none, Goal(START), GOAL, 0, terrain=Terrain(scanned=field))
    assert np.linalg.norm(x[:, :2], axis=1).min() > 0.6
