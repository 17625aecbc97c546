"""What is given in a frame of the world stays there; what a camera saw stays where it was."""

import numpy as np
import pytest
from rig import START, Rig

from ucenter_ros.control import Goal, Marker, Supervisor, TimedPath
from ucenter_ros.world.transforms import Link, TransformBuffer

LEVEL = (1.0, 0.0, 0.0, 0.0)
PILLAR = Marker(type=3, position=(4, 1.5, 2), scale=(1, 1, 20))
CUBES = np.mgrid[-0.45:0.5:0.1, -0.45:0.5:0.1, -3:3:0.1].reshape(3, -1).T
VOXEL_PILLAR = PILLAR._replace(type=6, scale=(0.1,) * 3, points=CUBES)


class Drifting(Rig):
    """Its odometry is `error` off the truth, and the transform from `world` makes up for that."""

    def __init__(self, world):
        super().__init__({"supervisor.max_rate": 25})
        self.world, self.error, self.frames = world, np.zeros(3), TransformBuffer()
        self.supervisor = Supervisor(self.settings, self.frames.resolve, fixed=self.frames.is_fixed)

    def drift(self, steps):
        def spoil(odometry):
            self.frames.advance(self.stamp, self.stamp)
            body = tuple(self.position + self.error), LEVEL
            self.frames.add([Link(self.stamp, self.world, "odom", (tuple(-self.error), LEVEL))])
            self.frames.add([Link(self.stamp, "odom", "base_link", body)])
            odometry.state[:3] += self.error
            return odometry._replace(frame="odom")

        return np.array([self.fly(1, spoil) and self.position.copy() for _ in range(steps)])


@pytest.mark.parametrize("world, pillar", [("map", PILLAR), ("site", VOXEL_PILLAR)])
def test_a_pillar_and_a_goal_stay_in_their_frame_when_the_odometry_jumps(world, pillar):
    rig = Drifting(world)
    rig.supervisor.edit_obstacles([pillar._replace(frame=world)], rig.now)
    rig.supervisor.set_target(Goal(np.array([7.0, 0, 2]), frame=world), rig.now)
    rig.drift(30)
    rig.error = np.array([0, -1.5, 0])  # which would put the old way through the pillar
    places = rig.drift(420)
    assert np.linalg.norm(places[:, :2] - (4, 1.5), axis=1).min() > 0.95
    assert places[-1] == pytest.approx((7, 0, 2), abs=0.15)
    assert not rig.supervisor.obstacles.velocity.any()


def test_a_path_moves_with_its_frame_but_a_goal_given_from_the_vehicle_does_not():
    rig = Drifting("map")
    ends = np.array([[0.0, 0, 2], [1, 0, 2]])
    rig.supervisor.set_target(TimedPath(np.array([0.0, 5]), ends, frame="map"), rig.now)
    rig.drift(8)
    rig.error = np.array([0, 0.1, 0])
    rig.drift(12)
    assert rig.supervisor.plan.goal == pytest.approx((1, 0.1, 2))
    rig.supervisor.set_target(Goal(np.array([2.0, 0, 0]), frame="base_link"), rig.now)
    rig.drift(8)
    goal = rig.supervisor.plan.goal
    rig.drift(60)
    assert rig.position[0] > 0.15 and (rig.supervisor.plan.goal == goal).all()


@pytest.mark.parametrize("behind, placed", [(0.75, True), (60, False)])
def test_an_obstacle_in_a_camera_is_placed_by_the_pose_now_or_stops_the_vehicle(behind, placed):
    frames = TransformBuffer()
    rig = Rig({"supervisor.max_rate": 25}, resolve=frames.resolve)
    frames.add([Link(0, "base_link", "camera", ((0, 0, 0), LEVEL))], static=True)
    rig.supervisor.set_target(Goal(np.array([40.0, 0, 2])), rig.now)

    def publish(odometry):
        frames.advance(rig.stamp, rig.stamp)
        late = max(rig.stamp, START) - round(behind * 1e9)
        frames.add([Link(late, "map", "odom", ((0, 0, 0), LEVEL))])
        frames.add([Link(rig.stamp, "odom", "base_link", (tuple(rig.position), LEVEL))])
        return odometry

    rig.fly(120, publish)
    assert rig.plant.state[3] > 2
    seen_at = rig.position + (0, 5, 0)
    rig.supervisor.edit_obstacles([Marker(position=(0, 5, 0), frame="camera")], rig.now)
    rig.fly(4 if placed else 280, publish)
    if placed:
        assert rig.supervisor.obstacles.center[0] == pytest.approx(seen_at, abs=0.15)
    else:
        assert "obstacle_frame" in rig.faults() and abs(rig.plant.state[3]) < 0.1


@pytest.mark.parametrize("lifetime, count", [(1e-9, 1), (1e-4, 1), (2e-4, 0)])
def test_a_lifetime_of_100_microseconds_or_less_is_for_ever_as_in_rviz(lifetime, count):
    rig = Rig()
    rig.supervisor.edit_obstacles([PILLAR._replace(lifetime=lifetime)], rig.now)
    rig.fly(2)
    assert len(rig.supervisor.obstacles.shape) == count
