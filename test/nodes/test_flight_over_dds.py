"""A whole flight over DDS, in lockstep, with the test as the vehicle and its autopilot."""

import numpy as np
import pytest
from flight_support import Aircraft
from geometry_msgs.msg import Transform, Twist
from rig import tilt
from ros_support import probe
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from ucenter_ros.sim.plants.rotors import Truth


@pytest.fixture(scope="module")
def aircraft(tmp_path_factory):
    with probe(tmp_path_factory.mktemp("flight")) as ros:
        yield Aircraft(ros, Truth(thrust=1.3, velocity_bias=(0.35, 0, 0)), "rates")


def point(seconds, y, speed):
    one = MultiDOFJointTrajectoryPoint(transforms=[Transform()], velocities=[Twist()])
    one.transforms[0].translation.y, one.transforms[0].translation.z = y, 2.0
    one.velocities[0].linear.y, one.time_from_start.sec = speed, seconds
    return one


def test_take_off_follow_a_trajectory_hand_over_take_back_and_land(aircraft):
    aircraft.fly(0.5)
    assert aircraft.thrust < 0.4 * 9.81 and "on the ground" in aircraft.ask("land").message
    assert aircraft.ask("takeoff").success
    climb = np.vstack([aircraft.until("flying", 6), aircraft.fly(1.5)])
    assert 1.9 < climb[:, 2].max() < 2.2
    assert "not on the ground" in aircraft.ask("takeoff").message

    sender = aircraft.ros.create_publisher(MultiDOFJointTrajectory, "trajectory", 1)
    aircraft.ros.wait(sender.get_subscription_count)
    points = [point(0, 0.0, 0.0), point(2, 1.0, 1.0), point(4, 2.0, 0.0)]
    sender.publish(MultiDOFJointTrajectory(points=points))
    along = aircraft.fly(5)
    assert along[:, 4].max() == pytest.approx(1, abs=0.1)
    assert np.linalg.norm(along[-1, :3] - (0, 2, 2)) < 0.1

    aircraft.engage(False)
    assert "not engaged" in aircraft.ask("hold").message
    before = aircraft.fly(4, pilot=(1, 1, 2))[-1]
    aircraft.engage(True)
    after = aircraft.fly(1.5)
    assert np.linalg.norm(after[:, :3] - before[:3], axis=1).max() < 0.2
    assert abs(tilt(after) - tilt(before)).max() < np.radians(3)

    assert aircraft.ask("land").success and not aircraft.ask("land").success
    aircraft.until("grounded", 10)
    assert aircraft.plant.grounded and aircraft.plant.impact < 0.6 and aircraft.thrust < 0.4 * 9.81
    flown = ["grounded", "taking_off", "flying", "standby", "flying", "landing", "grounded"]
    assert [phase.data for phase in aircraft.phases] == flown
