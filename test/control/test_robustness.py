"""Gusts, late links, wrong guesses and poor poses, on a plant that is not the model."""

from collections import deque

import numpy as np
import pytest
from rig import PERIOD, Rig, tilt

from ucenter_ros.control.types import Goal, Marker, TimedPath
from ucenter_ros.sim.plants.rotors import Truth
from ucenter_ros.sim.wind import Wind

HALF_RATE = {"supervisor.max_rate": 50}
AHEAD = Goal(np.array([5.0, 1, 2]), 0.0)
WALL = Marker(type=1, position=(1.5, 0, 2), scale=(1, 60, 60))


def states(rig, seconds, spoil=lambda odometry: odometry):
    steps = range(round(100 * seconds))
    return np.array([rig.fly(1, spoil) and rig.plant.state.copy() for _ in steps])


def settles(rig, spoil=lambda odometry: odometry, seconds=6):
    rig.supervisor.set_target(AHEAD, rig.now)
    flown = states(rig, seconds, spoil)
    assert np.linalg.norm(flown[-100:, :3] - AHEAD.position, axis=1).max() < 0.15
    assert np.sqrt((flown[-100:, 10:12] ** 2).mean()) < 0.2
    return flown


def learned(rig, name):
    return rig.supervisor.report(rig.now).values[name]


def late(steps):
    under_way = deque([None] * steps)
    return lambda odometry: under_way.append(odometry) or under_way.popleft()


def poses_only(odometry):
    odometry.state[3:6] = odometry.state[10:] = 0
    return odometry


def test_the_age_of_the_stamps_is_compensated_without_any_learning():
    rig = Rig(HALF_RATE | {"observer.learn": False}, truth=Truth(lag=0.01, delay=0))
    assert tilt(settles(rig, late(12))).max() < 0.6
    assert rig.supervisor.latency == learned(rig, "delay") == 0.12


def test_a_hand_over_does_not_forget_the_latency():
    rig, link = Rig(HALF_RATE), late(6)
    for engaged in (True, False, True):
        rig.supervisor.set_engaged(engaged)
        rig.fly(20, link)
    assert learned(rig, "delay") == pytest.approx(0.06)


@pytest.mark.parametrize(
    "truth, via",
    [(Truth(delay=0.1), "wrench"), (Truth(delay=0.15), "rates"), (Truth(inertia=3), "wrench")],
)
def test_what_no_stamp_shows_is_found_in_flight(truth, via):
    rig = Rig(HALF_RATE, truth=truth, via=via)
    settles(rig, seconds=7)
    response = rig.supervisor._pilot.mpc.estimator.response
    assert response.delay == pytest.approx(truth.delay or 0.01, abs=0.045)
    assert response.gain == pytest.approx(1 / truth.inertia, rel=0.3)


def test_a_model_that_is_right_is_left_alone():
    told = {"vehicle.motor_time_constant": 0.04, "vehicle.command_delay": 0.02}
    rig = Rig(HALF_RATE | told)
    settles(rig, seconds=5)
    assert rig.supervisor._pilot.mpc.estimator.response == (0.02, 0.04, 1.0, 0.0)


@pytest.mark.parametrize("truth", [None, Truth(noise=0)])
def test_exact_poses_at_ten_hertz_settle_by_wrench(truth):
    told = {"vehicle.motor_time_constant": 0.03, "vehicle.command_delay": 0.01}
    rig = Rig(told | {"odom.derive_twist": "both"}, truth=truth)

    def slow(odometry):
        return poses_only(odometry) if odometry.stamp // PERIOD % 10 == 0 else None

    assert abs(settles(rig, slow, 25)[-500:, 10:]).max() < 0.01


def test_poses_stamped_on_arrival_do_not_mislead():
    """They were measured evenly, and are stamped in bursts of four."""
    rig = Rig({"odom.derive_twist": "both"}, truth=Truth(noise=0.1))

    def bunched(odometry):
        return poses_only(odometry)._replace(
            stamp=odometry.stamp - odometry.stamp // PERIOD % 4 * 9_900_000
        )

    assert tilt(settles(rig, bunched)).max() < 0.6


def test_the_tube_is_narrow_in_calm_air_and_wide_in_gusts_or_for_an_unsure_position():
    def beyond_the_margin(wind, variance=0.0):
        rig = Rig({"supervisor.max_rate": 25}, truth=Truth(), wind=wind)
        rig.supervisor.edit_obstacles([WALL], rig.now)
        rig.supervisor.set_target(Goal(np.array([0.7, 0, 2])), rig.now)
        flown = states(rig, 9, lambda odometry: odometry._replace(variance=(variance, 0, 1e6)))
        return 0.5 - flown[500:, 0]

    assert abs(beyond_the_margin(Wind())).max() < 0.1
    assert beyond_the_margin(Wind(turbulence=4)).min() > 0
    assert beyond_the_margin(Wind(), variance=0.2**2).mean() == pytest.approx(0.4, abs=0.08)


def test_drag_is_learned_and_a_fast_circle_is_fed_forward():
    limits = {"limits.speed": 9, "limits.tilt": 1.1, "vehicle.max_thrust": 30}
    rig = Rig(HALF_RATE | limits | {"vehicle.motor_time_constant": 0.04}, truth=Truth(blunt=0))

    def circle(times):
        angle = 1.5 * (times - 1.5 * np.tanh(times / 1.5))
        return np.column_stack([4 * np.sin(angle), 4 - 4 * np.cos(angle), 2 + 0 * angle])

    times = np.arange(0, 14, 0.1)
    rig.supervisor.set_target(TimedPath(rig.now + PERIOD * 1e-9 + times, circle(times)), rig.now)
    miss = states(rig, 10)[:, :3] - circle(0.01 * np.arange(1, 1001))
    assert np.linalg.norm(miss[-200:], axis=1).max() < 0.06
    assert rig.supervisor._pilot.mpc.estimator.steady.drag[:2] == pytest.approx([0.3] * 2, abs=0.08)


def test_it_gives_way_to_someone_who_turns_into_its_path():
    rig = Rig(HALF_RATE | {"limits.fence_max": [99, 99, 2.3]}, truth=Truth())
    rig.supervisor.set_target(Goal(np.array([12.0, 0, 2])), rig.now)

    def person(seconds):
        return np.array([7 - np.sin(1.3 * seconds + 3.5), 1 - np.cos(1.3 * seconds + 3.5), 2])

    gaps = []
    for frame in range(70):
        place, stamp = tuple(person(0.1 * frame - 0.1)), rig.stamp - 10 * PERIOD
        seen = Marker(id=frame, type=3, position=place, scale=(0.6, 0.6, 4), stamp=stamp)
        rig.supervisor.edit_obstacles([Marker(action=3), seen], rig.now)
        rig.fly(10)
        gaps.append(np.linalg.norm((rig.position - person(0.1 * frame + 0.1))[:2]) - 0.3)
    assert min(gaps) > 0.45 and rig.position[0] > 11
