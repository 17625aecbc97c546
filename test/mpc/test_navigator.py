"""The reference, given what the last plan did."""

import numpy as np
import pytest

from ucenter_ros.mpc.navigator import Navigator
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.world import poses
from ucenter_ros.world.errands import Errands
from ucenter_ros.world.mapping.terrain import Terrain
from ucenter_ros.world.mapping.voxels import marked
from ucenter_ros.world.markers import Voxels
from ucenter_ros.world.search.travel import Pace
from ucenter_ros.world.solids import NO_OBSTACLES

TIMES = 0.1 * np.arange(32)
START, VELOCITY, GOAL = np.array([0.0, 0, 2]), np.array([3.0, 0, 0]), np.array([20.0, 0, 2])


@pytest.mark.parametrize(("wall", "brakes"), [(1.5, True), (8.0, False)])
def test_it_brakes_while_the_plan_cuts_into_the_map_within_a_stop(wall, brakes):
    """The route runs beside a wall, which a plan that drifts sideways meets sooner or later."""
    cubes = np.mgrid[0:120, 15:16, 0:40].reshape(3, -1).T / 10
    terrain = Terrain(
        marked((Voxels(("", 0), cubes, (0.1,) * 3, poses.IDENTITY),), START, 1.1).field
    )
    navigator = Navigator(TIMES, Tuning(), Errands())

    def headway(time):
        navigator.locate(time, START, VELOCITY, NO_OBSTACLES, terrain, Pace(3.0, 4.0))
        return navigator.steer(GOAL, None, False).places[-1, 0]

    assert headway(0.0) > 8
    navigator.clearances(START, START + np.outer(3 * TIMES[:-1], (1, 1.5 / wall, 0)))
    assert (headway(0.1) < 0.5) == brakes
    assert headway(0.5) > 8
