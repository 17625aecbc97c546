"""Unsafe goals become the nearest safe point, and timed paths are sampled."""

import numpy as np
import pytest

from ucenter_ros.control.settings import Settings
from ucenter_ros.control.types import BOX, ELLIPSOID, NO_OBSTACLES, TimedPath
from ucenter_ros.mpc.safe_goal import safe_goal
from ucenter_ros.mpc.targets import path_yaw, sample_path
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import solids

FENCED = updated(Settings(), {"limits.fence_min": [-9, -9, 0], "limits.fence_max": [9, 9, 5]})
BALL = solids([ELLIPSOID], [(0, 0, 2)], [(1, 1, 1)])
VEHICLE = np.array([-5.0, 0.0, 2.0])


def moved(goal, obstacles):
    point, notes = safe_goal(np.array(goal, float), VEHICLE, obstacles, 0.0, FENCED)
    return point, [code for code, _ in notes]


@pytest.mark.parametrize(
    ("goal", "obstacles", "point", "codes"),
    [
        ((3, 0, 0), BALL, (3, 0, 0), []),
        ((0, 0.5, 2), BALL, (0, 1.53, 2), ["goal_in_obstacle"]),
        ((0, 0, 2), BALL, (-1.53, 0, 2), ["goal_in_obstacle"]),
        ((0, 0, 2), BALL._replace(velocity=np.ones((1, 3))), (0, 0, 2), []),
        ((20, 0, -1), NO_OBSTACLES, (8.9, 0, 0.1), ["goal_outside_fence"]),
    ],
)
def test_the_nearest_safe_point(goal, obstacles, point, codes):
    assert moved(goal, obstacles) == (pytest.approx(point, abs=0.01), codes)


def test_between_overlapping_obstacles():
    pair = solids([ELLIPSOID] * 2, [(0, -0.8, 2), (0, 0.8, 2)], [(1, 1, 1)] * 2)
    point, _ = moved((0, 0, 2), pair)
    assert np.linalg.norm(pair.center - point, axis=1).min() >= 1.5
    assert np.linalg.norm(point - (0, 0, 2)) < 1.5  # the best is 1.27


@pytest.mark.parametrize("settings", [FENCED, Settings()])
def test_the_way_out_of_an_obstacle_is_not_through_the_ground(settings):
    house = solids([BOX], [(0, 0, 1.5)], [(2, 3, 1.5)])
    point, _ = safe_goal(np.array([0, 0, 0.2]), VEHICLE, house, 0.0, settings)
    assert point[2] >= 0
    assert 2.5 <= abs(point[0]) < np.linalg.norm(point - (0, 0, 0.2)) + 1e-9 < 2.9


def test_with_no_safe_point_the_vehicle_stays():
    assert moved((0, 0, 2), solids([BOX], [(0, 0, 0)], [(50,) * 3]))[0] == pytest.approx(VEHICLE)


def test_a_path_is_interpolated_and_its_yaw_takes_the_short_way():
    path = TimedPath(1.7e9 + np.arange(3.0), np.outer([0, 1, 3], [1, 0, 0]), np.array([0, 3, -3]))
    assert sample_path(path, 1.7e9 + np.array([-1, 0.5, 1.5, 9]))[:, 0].tolist() == [0, 0.5, 2, 3]
    assert path_yaw(path, 1.7e9 + 1.5) == pytest.approx(np.pi)


def test_a_goal_just_under_a_ceiling_goes_down_and_not_through_it():
    ceiling = solids([BOX], [(0, 0, 2.7)], [(10, 10, 0.5)])
    point, _ = safe_goal(np.array([0, 0, 2.0]), VEHICLE, ceiling, 0.0, Settings())
    assert point == pytest.approx((0, 0, 1.67), abs=0.01)
