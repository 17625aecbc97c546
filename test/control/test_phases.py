"""From the ground and back, and to and from another pilot, on a plant that is not the model."""

import numpy as np
import pytest
from rig import Rig, other_pilot, tilt

from ucenter_ros.control.types import Goal, Marker, Phase
from ucenter_ros.sim.missions import hover
from ucenter_ros.sim.plants.rotors import Truth
from ucenter_ros.sim.wind import Wind

QUICK = {"supervisor.max_rate": 50, "vehicle.motor_time_constant": 0.03}
BREEZE = Wind(air=(3.0, 0.0, 0.0))


def on_the_ground(parameters=None, via="wrench", **truth):
    truth = Truth(**truth)
    parameters = QUICK | {"flight.start": "ground"} | (parameters or {})
    rig = Rig(parameters, hover((0, 0, truth.ground), 1.0), None, truth, via, wind=BREEZE)
    rig.fly(20)
    return rig


def ask(rig, name):
    return rig.supervisor.request(name, rig.now)


def until(rig, phase, seconds):
    """The states until a phase, which must come in time."""
    states = []
    while rig.supervisor.phase is not phase:
        assert len(states) < 100 * seconds
        rig.fly()
        states.append(rig.plant.state.copy())
    return np.array(states)


def watch(rig, seconds):
    return np.array([rig.fly() and rig.plant.state.copy() for _ in range(round(100 * seconds))])


def thrust(rig):
    return max(command.wrench[0] for command in rig.fly(10) if command)


@pytest.mark.parametrize("gain, via", [(0.75, "rates"), (1.3, "wrench")])
def test_from_a_roof_and_down_to_a_table_and_up_again(gain, via):
    fence = {"limits.fence_min": [-9, -9, 7.9], "flight.takeoff_height": 1}
    rig = on_the_ground(fence, via, thrust=gain, ground=8.0)
    roof = Marker(type=1, position=(0, 0, 4), scale=(20, 20, 8))
    rig.supervisor.edit_obstacles([roof], rig.now)
    assert thrust(rig) < 0.2 * 9.81 and rig.supervisor.phase is Phase.GROUNDED
    assert ask(rig, "takeoff").accepted and rig.supervisor.phase is Phase.TAKING_OFF
    states = np.vstack([until(rig, Phase.FLYING, 6), watch(rig, 1.5)])
    assert 8.9 < states[-1, 2] <= states[:, 2].max() < 9.2
    assert abs(states[:, :2]).max() < 0.5
    assert rig.supervisor.report(rig.now).values["thrust_gain"] == pytest.approx(gain, rel=0.05)

    rig.plant.truth = rig.plant.truth._replace(ground=7.6)
    assert ask(rig, "land").accepted
    until(rig, Phase.GROUNDED, 6)
    assert rig.plant.grounded and 0 < rig.plant.impact < 0.6 and thrust(rig) < 0.2 * 9.81
    assert ask(rig, "takeoff").accepted
    assert until(rig, Phase.FLYING, 6)[-1, 2] == pytest.approx(8.6, abs=0.15)


def test_an_updraft_is_not_the_ground():
    rig = Rig(QUICK, hover((0, 0, 4)), truth=Truth())
    rig.fly(50)
    ask(rig, "land")
    rig.fly(100)
    rig.plant.truth = rig.plant.truth._replace(thrust=1.6)
    until(rig, Phase.GROUNDED, 14)
    assert rig.plant.grounded and rig.plant.impact < 0.6


def test_exact_odometry_that_stops_dead_on_the_ground_is_no_fault():
    rig = Rig(QUICK, hover((0, 0, 0.5)), truth=Truth(noise=0))
    rig.fly(10)
    ask(rig, "land")
    until(rig, Phase.GROUNDED, 4)
    rig.fly(100)
    assert {fault.code for fault in rig.supervisor.events()} <= {"solve_slow"}


def test_each_request_out_of_turn_is_refused_with_the_reason():
    def refusal(name):
        answer = ask(rig, name)
        assert not answer.accepted
        return answer.message

    rig = Rig({"flight.start": "ground"}, hover((0, 0, 0)), truth=Truth())
    assert "no usable odometry" in refusal("takeoff") and "unknown" in refusal("loop")
    rig.fly(3)
    assert refusal("land") == refusal("hold") == "already on the ground"
    assert ask(rig, "takeoff").accepted and "taking_off" in refusal("takeoff")
    assert ask(rig, "hold").accepted and rig.supervisor.phase is Phase.GROUNDED
    rig.supervisor.set_engaged(False)
    assert "not engaged" in refusal("takeoff")

    rig = Rig()
    rig.fly(3)
    assert "not on the ground" in refusal("takeoff")
    assert ask(rig, "land").accepted and refusal("land") == "already landing"
    assert ask(rig, "hold").accepted and rig.supervisor.phase is Phase.FLYING


def test_on_the_ground_lost_odometry_coasts_at_idle():
    rig = on_the_ground()
    commands = [command for command in rig.fly(40, lambda odometry: None) if command]
    assert commands and max(command.wrench[0] for command in commands) < 1


@pytest.mark.parametrize("via", ["wrench", "rates"])
def test_it_takes_over_without_a_twitch_again_and_again(via):
    truth = Truth(load_offset=(0.002, 0.0))
    rig = Rig(QUICK, None, None, truth, via, wind=BREEZE)
    rig.supervisor.set_target(Goal(np.array([0.0, 0, 2])), rig.now)
    rig.fly(350)
    for place in ((2.0, 1.0, 3.0), (0.0, -2.0, 2.0)):
        for step in range(450):
            if step == 30:  # the news comes late
                rig.supervisor.set_engaged(False)
            rig.flown = False
            rig.plant.command(*other_pilot(rig.plant.state, place))
            rig.fly()
        assert rig.supervisor.phase is Phase.STANDBY
        rig.supervisor.set_engaged(True)
        rig.flown, before = True, rig.plant.state.copy()
        states = watch(rig, 2)
        assert np.linalg.norm(states[:, :3] - before[:3], axis=1).max() < 0.1
        assert abs(tilt(states) - tilt(before)).max() < np.radians(2.5)


@pytest.mark.parametrize("told", [False, True])
def test_a_pilot_who_takes_off_hands_over_a_hover_and_not_idle_thrust(told):
    rig = on_the_ground()
    rig.supervisor.set_engaged(False)
    rig.flown = False
    for _ in range(400):
        rig.plant.command(*other_pilot(rig.plant.state, (0, 0, 2)))
        rig.fly()
    assert rig.supervisor.phase is Phase.STANDBY and thrust(rig) > 8
    rig.supervisor.set_engaged(not told)
    rig.supervisor.set_landed(True)
    assert rig.supervisor.phase is (Phase.GROUNDED if told else Phase.FLYING)


def test_an_announced_reset_moves_the_hold_with_the_estimate():
    def reset(odometry):
        odometry.state[0] += 0.3
        return odometry

    rig = Rig(QUICK)
    rig.fly(10)
    rig.supervisor.expect_jump(rig.stamp + 1)
    rig.fly(150, reset)
    assert abs(rig.position[0]) < 0.01


def test_a_biased_velocity_does_not_move_the_hover():
    rig = Rig(QUICK, truth=Truth(velocity_bias=(0.25, -0.2, 0.15)))
    rig.supervisor.set_target(Goal(np.array([0.0, 0, 2])), rig.now)
    assert np.linalg.norm(watch(rig, 7)[-100:, :3] - (0, 0, 2), axis=1).max() < 0.04
