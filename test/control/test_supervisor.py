"""What holds for any input: bounds, determinism, independence of sign and origin, no jumps."""

import copy
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rig import PERIOD, START, Rig, in_bounds, message

from ucenter_ros import runtime
from ucenter_ros.control.brake import brake
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.supervisor import Supervisor
from ucenter_ros.control.types import Goal, Marker, Mode, Odometry, TimedPath, Transform
from ucenter_ros.errors import InputError
from ucenter_ros.estimation.rotors import allocate
from ucenter_ros.mpc.robust import RobustMPC
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import hover, mission
from ucenter_ros.sim.plants import make_plant

AHEAD = Goal(np.array([3.0, 1.0, 2.5]), 0.5)


def wrenches(commands):
    return np.array([command.wrench for command in commands])


def flown(spoil=lambda odometry: odometry, origin=(0, 0, 0), steps=25):
    rig = Rig(start=hover(np.add(origin, (0, 0, 2)), yaw=3.0))
    rig.supervisor.set_target(AHEAD._replace(position=AHEAD.position + origin), rig.now)
    rig.supervisor.edit_obstacles([Marker(position=tuple(np.add(origin, (2, 0, 2))))], rig.now)
    return wrenches(rig.fly(steps, spoil))


def scaled(factor):
    def spoil(odometry):
        odometry.state[6:10] *= factor(odometry.stamp // PERIOD)
        return odometry

    return spoil


def test_the_sign_and_length_of_the_quaternion_and_the_origin_do_not_matter():
    plain = flown()
    assert np.ptp(plain[:, 1]) > 0.01
    assert (flown(scaled(lambda k: (-1) ** (k // 3))) == plain).all()
    assert np.allclose(flown(scaled(lambda k: 1.05)), plain, atol=1e-3)
    assert np.allclose(flown(origin=(5e5, 9e6, 3000)), plain, atol=1e-3)


@pytest.mark.parametrize("rate, jitter, expected", [(100, 0.3, 40), (125, 0, 33), (400, 0.2, 11)])
def test_only_faster_odometry_is_thinned(rate, jitter, expected):
    supervisor = Supervisor(Settings())
    times = 100 + (np.arange(40) + np.random.default_rng(0).uniform(-jitter, jitter, 40)) / rate
    sent = [supervisor.step(message(hover((0, 0, 2)), round(t * 1e9)), t) for t in times]
    assert sum(map(bool, sent)) == pytest.approx(expected, abs=rate > 100)


def test_a_source_that_sends_everything_twice_still_recovers():
    supervisor, sent = Supervisor(Settings()), []
    for k in [0, *np.repeat(range(200, 206), 2).tolist()]:
        stamp = START + k * PERIOD
        sent.append(supervisor.step(message(hover((min(k, 200), 0, 2)), stamp), stamp * 1e-9))
    assert sent[-2].mode is Mode.OK


def test_a_frozen_stamp_ends_in_silence():
    rig = Rig()
    rig.fly(50, lambda odometry: odometry._replace(stamp=START))
    assert rig.supervisor.mode is Mode.SILENT


def test_a_clock_that_pauses_or_turns_back_keeps_the_obstacles():
    rig = Rig()
    rig.supervisor.edit_obstacles([Marker(position=(3, 0, 2), lifetime=5.0)], rig.now)
    rig.fly(2)
    assert not any(rig.supervisor.tick(rig.now) for _ in range(100))
    rig.stamp -= 90 * 10**9
    assert rig.modes(3) == [None, None, "ok"]
    assert rig.supervisor.plan.clearance == pytest.approx(2.5, abs=0.01)


def test_reset_keeps_the_goal_and_obstacles_and_nothing_else():
    used, new = Rig(), Rig()
    for rig in (used, new):
        rig.supervisor.set_target(AHEAD, rig.now)
        rig.supervisor.edit_obstacles([Marker(position=(2, 0, 2))], rig.now)
    used.fly(20)
    used.supervisor.reset()
    used.plant, new.stamp = copy.deepcopy(new.plant), used.stamp
    assert (wrenches(used.fly(5)) == wrenches(new.fly(5))).all()


def test_a_failure_leaves_nothing_behind():
    """Whatever spoiled it, the solve after a failed one is the same."""
    after = []
    for bad in (Goal(np.array([np.nan, 0, 2])), Goal(np.array([9.0, 0, 2]), np.nan)):
        rig, step = Rig(), RobustMPC.step
        rig.fly(3)
        with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
            patch.setattr(RobustMPC, "step", lambda *a, bad=bad, step=step: step(*a[:4], bad))
            assert rig.modes() == ["fallback"]
        after.append(rig.fly(3))
    assert (wrenches(after[0]) == wrenches(after[1])).all()
    assert {command.mode for command in after[0]} == {Mode.OK}


def test_a_copy_goes_its_own_way():
    rigs = Rig(), Rig()
    for rig in rigs:
        rig.fly(3)
    twin = copy.copy(rigs[0].supervisor)
    twin.set_target(AHEAD, 101.0)
    twin.edit_obstacles([Marker(position=(0.6, 0, 2)), Marker(id=1, type=10)], 100.0)
    assert twin.step(message(hover((0, 0, 2.1)), rigs[0].stamp + PERIOD), 100.04, answered=True)
    assert (wrenches(rigs[0].fly(3)) == wrenches(rigs[1].fly(3))).all()
    assert not rigs[0].faults()


@pytest.mark.parametrize("clock, zero", [(0, False), (5000, False), (0, True)])
def test_a_path_is_followed_on_either_clock_or_from_its_arrival(clock, zero):
    rig = Rig()
    times = np.array([0.0, 3.0]) + (0 if zero else rig.now)
    rig.supervisor.set_target(TimedPath(times, np.array([[0.0, 0, 2], [3, 0, 2]])), rig.now)
    rig.fly(60, lambda odometry: odometry._replace(stamp=odometry.stamp + clock * 10**9))
    assert rig.supervisor.plan.x[14, 0] == pytest.approx(2.0, abs=0.1)
    rig.supervisor.set_target(TimedPath(np.zeros(0), np.zeros((0, 3))), rig.now)
    rig.fly(1, lambda odometry: odometry._replace(stamp=odometry.stamp + clock * 10**9))
    assert np.allclose(rig.supervisor.plan.goal, rig.position, atol=0.02)


def test_retuning_compiles_nothing_and_makes_no_jump():
    changes = {"weights.position": 100, "weights.thrust": 0.01, "limits.speed": 0.5}
    steps = {}
    for blend_time in (0.5, 0.0):
        rig = Rig({"supervisor.blend_time": blend_time})
        rig.supervisor.set_target(Goal(np.array([20.0, 0, 6])), rig.now)
        before = rig.fly(80)
        with runtime.count_compilations() as compilations:
            rig.supervisor.retune(changes)
            after = rig.fly(100)
        assert compilations.count == 0
        assert np.linalg.norm(rig.supervisor.plan.x[-1, 3:6]) < 0.6
        steps[blend_time] = np.abs(after[0].wrench - before[-1].wrench).max()
    assert steps[0.5] < 0.1 and steps[0.5] < steps[0.0] / 5


def test_a_refused_retune_says_why_and_changes_nothing():
    supervisor = Supervisor(Settings())
    with pytest.raises(InputError, match="vehicle.mass .* needs a new configure"):
        supervisor.retune({"limits.speed": 1, "vehicle.mass": 1.5})
    assert supervisor.settings == Settings()


@pytest.mark.parametrize("command", ["wrench", "rates"])
@pytest.mark.parametrize("lag, delay, roll", [(0, 0, 3.1), (0.045, 0.02, 1.2), (0.072, 0.02, 0.7)])
def test_the_brake_rights_and_stops_the_vehicle(command, lag, delay, roll):
    chosen = updated(
        Settings(), {"vehicle.motor_time_constant": lag, "vehicle.command_delay": delay}
    )
    start = np.array([0, 0, 20, 4, -2, -1, math.cos(roll / 2), math.sin(roll / 2), 0, 0, 1, -2, 1])
    plant = make_plant("ideal", replace(mission("dodge"), start=start), chosen, command=command)
    rest = start[:3]
    for _ in range(800):
        wrench, rates, rest = brake(plant.state, rest, np.zeros(6), 0.01, chosen)
        plant.command(allocate(wrench, chosen.vehicle), rates)
        plant.advance(0.01)
    assert np.abs(plant.state[[3, 4, 5, 10, 11, 12]]).max() < 0.2
    assert np.linalg.norm(plant.state[:3] - start[:3]) < 10


wild = st.sampled_from([0.0, np.nan, np.inf, -np.inf, 1e308, -1e30, 9e7, 5e-324, 99.0, -140.0])
number = st.floats(-5, 5) | st.floats(-5, 5) | wild
triple = st.tuples(number, number, number)
frame = st.sampled_from(["map", "map", "map", "", "lidar", "broken", "nowhere"])
points = st.lists(triple, max_size=3).map(lambda rows: np.array(rows).reshape(-1, 3))
marker = st.builds(
    Marker, st.just(""), st.integers(0, 2), st.sampled_from([0, 0, 0, 0, 1, 2, 3]),
    st.sampled_from([1, 2, 3, 6, 7, 9, 10]), triple, st.tuples(*[number] * 4), triple, points,
    st.sampled_from([0.0, -1.0, 0.02]), st.sampled_from([0, START, -5]), frame, st.booleans(),
)  # fmt: skip
path = st.tuples(points, st.sampled_from([0, 100, 1e9]), number, frame).map(
    lambda p: TimedPath(p[1] + p[2] * np.arange(len(p[0])), p[0], p[0][:, 0], p[3])
)
live = st.sampled_from([
    {"odom.derive_twist": "both"}, {"odom.derive_twist": "none"}, {"odom.twist_frame": "world"},
    {"obstacles.margin": 20}, {"obstacles.max_speed": 0}, {"weights.position": 100},
    {"limits.fence_max": [-50, 0, 1]}, {"supervisor.fallback_time": 0}, {"odom.max_jump": 1000},
])  # fmt: skip
odometry = st.tuples(
    st.dictionaries(st.integers(0, 12), number, max_size=4), st.integers(1, 4), frame
)
event = st.one_of(
    *[st.tuples(st.just("odometry"), odometry)] * 3,
    st.tuples(st.just("markers"), st.lists(marker, max_size=3)),
    st.tuples(st.just("target"), st.builds(Goal, triple.map(np.array), number, frame) | path),
    st.tuples(st.just("wait"), st.sampled_from([-30, -0.1, 0.2, 0.3, 5, 1e6])),
    st.tuples(st.just("stamp"), st.sampled_from([-(10**11), -PERIOD, 10**18])),
    st.tuples(st.just("retune"), live),
)
FRAMES = {
    "lidar": Transform(np.array([1.0, 2, 3]), np.array([0.5, 0.5, 0.5, 0.5])),
    "broken": Transform(np.full(3, np.nan), np.zeros(4)),
}


@settings(max_examples=60)
@given(st.lists(event, min_size=8, max_size=16))
def test_no_sequence_of_messages_gives_a_command_out_of_bounds(events):
    supervisor = Supervisor(Settings(), lambda target, source, stamp: FRAMES.get(source))
    now, stamp = 100.0, START
    commands = [supervisor.step(message(hover((0, 0, 2)), stamp), now)]
    for kind, content in events:
        if kind == "odometry":
            changes, repeats, name = content
            state = hover((0, 0, 2))
            state[list(changes)] = list(changes.values())
            for _ in range(repeats):
                now, stamp = now + 0.01, stamp + PERIOD
                commands.append(supervisor.step(Odometry(stamp, state.copy(), name), now))
        elif kind == "markers":
            supervisor.edit_obstacles(content, now)
        elif kind == "target":
            supervisor.set_target(content, now)
        elif kind == "wait":
            now, stamp = now + content, stamp + round(content * 1e9)
        elif kind == "stamp":
            stamp += content
        else:
            supervisor.retune(content)
        commands.append(supervisor.tick(now))
        supervisor.report(now)
    assert commands[0] and all(in_bounds(command, Settings()) for command in commands if command)


def test_what_comes_before_activation_is_placed_where_its_frame_then_was():
    body = [Transform(np.array([-8.0, 0, 2]), np.array([1.0, 0, 0, 0]))]
    rig = Rig(resolve=lambda *_: body[-1])
    rig.supervisor.edit_obstacles([Marker(position=(3, 0, 0), frame="base_link")], rig.now)
    rig.supervisor.set_target(Goal(np.array([0, 2.0, 0]), None, "base_link"), rig.now)
    rig.supervisor.listen(message(hover((-8, 0, 2)), rig.stamp), rig.now)
    body.append(body[0]._replace(translation=rig.position.copy()))
    rig.stamp += 15 * 10**9
    rig.supervisor.reset()
    rig.fly()
    assert np.allclose(rig.supervisor.obstacles.center, (-5, 0, 2))
    assert np.allclose(rig.supervisor.plan.goal, (-8, 2, 2))
