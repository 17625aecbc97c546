"""The bridges on recorded traffic: as it was, and with something gone wrong."""

import math
import random
from functools import cache

import numpy as np
import pytest
from playback import KINDS, MAVLINK, Playback, from_autopilot, recorded, rewritten, when

from ucenter_ros.autopilot.bridge import IDLE_THROTTLE

HOLD = {"px4_mavlink": "HOLD", "px4_dds": "HOLD", "arducopter": "BRAKE"}
every_kind = pytest.mark.parametrize("kind", KINDS)
over_mavlink = pytest.mark.parametrize("kind", MAVLINK)


@cache
def whole(kind):
    return Playback(kind).play(recorded(kind))


def in_the_dash(kind):
    return when(kind, "pilot") - 1.0


def assert_handed_back(kind, run, failure):
    asked = run.modes_asked(since=failure - 0.02)
    assert {mode for _, mode in asked} == {HOLD[kind]}
    assert asked[0][0] - failure <= 0.1
    assert run.setpoints[-1][0] < asked[0][0] and not run.bridge.engaged
    assert run.setpoints[-1][1:] == pytest.approx((run.bridge.throttle.hover, 0, 0, 0), abs=0.01)
    assert np.isfinite(run.setpoints).all()


@every_kind
def test_a_whole_flight(kind):
    run = whole(kind)
    assert [(name, answer.success) for _, name, answer in run.answers] == [
        ("arm", True), ("engage", True), ("disarm", True),
    ]  # fmt: skip
    assert [engaged for _, engaged in run.changes] == [True, False, True, False]
    assert min(t for t, _ in run.modes_asked() + run.arming_asked()) >= when(kind, "arm")
    setpoints = np.array(run.setpoints)
    assert setpoints[:, 1].min() >= 0 and setpoints[:, 1].max() <= 1
    idle = setpoints[setpoints[:, 0] < when(kind, "takeoff")]
    assert len(idle) and idle[:, 1].max() < 3 * IDLE_THROTTLE


@every_kind
def test_the_odometry_is_the_simulators_truth_in_ros_frames(kind):
    arrivals, estimates = zip(*whole(kind).estimates, strict=True)
    times = np.array([estimate.time for estimate in estimates]) * 1e-9
    assert (np.diff(times) > 0).all()
    assert (times - arrivals).max() < 1e-3  # samples that come at once are set 0.1 ms apart
    assert np.median(arrivals - times) < 0.01
    truths = [event for event in recorded(kind) if event.what == "truth" and event.time > times[0]]
    nearest = [estimates[np.abs(times - event.time).argmin()] for event in truths]
    truth = np.array([event.content for event in truths])
    position = np.array([estimate.position for estimate in nearest])
    # PX4's estimate is off by up to 0.6 m in this short flight, so compare shapes and directions.
    assert min(np.corrcoef(truth[:, axis], position[:, axis])[0, 1] for axis in (0, 2)) > 0.9
    if kind == "arducopter":
        assert np.abs((position - position[0]) - (truth[:, :3] - truth[0, :3])).max() < 0.2
    moves = truth[2:, :2] - truth[:-2, :2]
    fastest = np.linalg.norm(moves, axis=1).argmax()
    course = np.angle(complex(*nearest[fastest + 1].velocity[:2]) / complex(*moves[fastest]))
    assert abs(course) < 0.3  # east and north swapped would give 1.2
    assert np.abs(np.degrees(np.arccos([e.upright for e in nearest])) - truth[:, 3]).max() < 4


@every_kind
def test_the_pilot_keeps_the_vehicle(kind):
    run, switched, invited = whole(kind), when(kind, "pilot"), when(kind, "engage")
    assert 0 < run.changes[1][0] - switched < 0.1
    assert not [t for t, *_ in run.setpoints if switched + 0.1 < t < invited]
    assert run.modes_asked(since=switched)[0][0] >= invited


@every_kind
def test_offboard_and_armed_without_a_request_is_not_flown(kind):
    events = (event for event in recorded(kind) if event.what != "call")
    run = Playback(kind).play(events, until=in_the_dash(kind))
    assert run.link.in_offboard(run.now)
    assert not (run.setpoints or run.changes or run.modes_asked() or run.arming_asked())


FLAWS = {
    "no commands": lambda content: None,
    "not finite": lambda content: [content[0], math.nan, *content[2:]],
    "rad/s": lambda content: [*content[:3], [1e30, 0, 0]],
    "old": lambda content: [1.0, *content[1:]],
}


@pytest.mark.parametrize(
    "kind, flaw", [(kind, "no commands") for kind in KINDS[:2]] + [(KINDS[2], f) for f in FLAWS]
)
def test_without_sound_commands_it_asks_for_a_hold_and_stays_out(kind, flaw):
    failure = in_the_dash(kind)

    def spoiled():
        for event in recorded(kind):
            if event.what != "command" or not failure < event.time < failure + 0.3:
                yield event
            elif content := FLAWS[flaw](event.content):
                yield event._replace(content=content)

    run = Playback(kind).play(spoiled(), until=failure + 0.8)
    assert_handed_back(kind, run, failure)
    assert run.setpoints[-2][0] <= failure and flaw in run.said[-1]


@every_kind
def test_a_link_that_drops(kind):
    failure = in_the_dash(kind)
    events = (event for event in recorded(kind) if event.time < failure)
    run = Playback(kind).play(events, until=failure + 4.0)
    assert_handed_back(kind, run, failure)
    assert run.modes_asked()[-1][0] < failure + 0.3  # later, a pilot may have taken over unheard
    assert "fallen silent" in run.bridge.engage(run.now).message


@over_mavlink
def test_a_link_that_garbles_loses_messages_and_changes_none(kind):
    dice = random.Random(1)

    def garbled(event):
        if event.what != "mavlink" or dice.random() > 0.03:
            return event
        data = bytearray.fromhex(event.content)
        data[dice.randrange(len(data))] ^= 1 << dice.randrange(8)
        return event._replace(content=data.hex())

    run = Playback(kind).play(map(garbled, recorded(kind)), until=in_the_dash(kind))
    sound = {estimate.position for t, estimate in whole(kind).estimates if t <= run.now}
    heard = {estimate.position for _, estimate in run.estimates}
    assert run.link.garbled and len(heard - sound) <= 5 and len(heard) > 0.75 * len(sound)
    assert run.bridge.engaged


@over_mavlink
def test_after_a_reboot_it_stays_out_and_sets_the_link_up_again(kind):
    failure, ready = in_the_dash(kind), when(kind, "arm") - 0.1
    run = Playback(kind).play(recorded(kind), until=failure)
    again = [e._replace(time=e.time + failure) for e in recorded(kind) if e.what != "call"]
    run.play(again, until=failure + ready)
    assert "the autopilot has rebooted" in run.said and not run.bridge.engaged
    assert run.setpoints[-1][0] < failure + 0.1 and run.arming_asked()[-1][0] < failure
    assert (np.diff([estimate.time for _, estimate in run.estimates]) > 0).all()
    assert run.bridge.objections(run.now) == []


@every_kind
def test_another_system_is_not_flown(kind):
    run = Playback(kind, system_id=7).play(recorded(kind), until=when(kind, "takeoff"))
    assert "system_id is 7" in run.answers[0][2].message and "system 1" in run.answers[0][2].message
    assert not (run.setpoints or run.commands) and run.link.rate(run.now) == 0


@pytest.mark.parametrize(
    "kind, name, value, remedy",
    [
        ("px4_mavlink", "COM_OF_LOSS_T", 1.0, "set it to 0.2"),
        ("px4_mavlink", "COM_OBL_RC_ACT", 0.0, "set it to 5"),
        ("arducopter", "GUID_OPTIONS", 1.0, "set it to 9"),
        ("arducopter", "GUID_TIMEOUT", 3.0, "set it to 0.2"),
    ],
)
def test_a_dangerous_parameter_is_refused_with_the_right_value(kind, name, value, remedy):
    def change(message):
        if message.param_id == name:
            message.param_value = value

    events = rewritten(recorded(kind), "PARAM_VALUE", change)
    run = Playback(kind).play(events, until=when(kind, "takeoff"))
    answer = run.answers[0][2]
    assert answer.done and not answer.success
    assert answer.message.startswith(f"{name} is {value:g}") and answer.message.endswith(remedy)
    assert not (run.setpoints or run.modes_asked() or run.arming_asked())


def test_requests_out_of_turn():
    kind = "arducopter"
    run = Playback(kind).play(recorded(kind), until=when(kind, "arm") - 0.1)
    assert "not armed" in run.bridge.engage(run.now).message
    run.play(recorded(kind), until=in_the_dash(kind))
    assert "in the air" in run.bridge.disarm(run.now).message
    run.play(recorded(kind), until=when(kind, "engage") - 0.1)
    assert "already armed" in run.bridge.arm(run.now).message
    assert run.arming_asked()[-1][0] < when(kind, "takeoff")


@pytest.mark.parametrize("call, thrust, danger", [("arm", 9.8, "take off"), ("engage", 1, "drop")])
def test_a_controller_that_is_wrong_about_the_ground_is_not_let_in(call, thrust, danger):
    kind = "px4_dds"
    wrong = (
        e._replace(content=[e.content[0], thrust, *e.content[2:]])
        if e.what == "command" and e.time > when(kind, call) - 0.1
        else e
        for e in recorded(kind)
    )
    run = Playback(kind).play(wrong, until=when(kind, call) + 0.5)
    assert danger in run.answers[-1][2].message and not run.bridge.engaged


@pytest.mark.parametrize("via", ["rates", "wrench"])
def test_commands_go_out_in_the_autopilots_body_frame(via):
    kind = "px4_dds"
    run = Playback(kind, via=via).play(recorded(kind), until=in_the_dash(kind))
    last = [e.content for e in recorded(kind) if e.what == "command" and e.time <= run.now][-1]
    if via == "rates":
        assert run.setpoints[-1][2:] == pytest.approx(np.multiply(last[3], [1, -1, -1]))
    else:
        full_scale = np.array([2.0 * 1.41, -2.0 * 1.41, -0.2 * 2.0])
        assert run.torques[-1][1:] == pytest.approx(last[2] / full_scale)
    assert not (run.torques if via == "rates" else run.setpoints)


@pytest.mark.parametrize("kind, message", [("px4_mavlink", "ODOMETRY"),
                                           ("arducopter", "LOCAL_POSITION_NED")])  # fmt: skip
def test_a_reset_of_the_estimator_is_passed_on(kind, message):
    def step(state):
        state.x += 0.3
        state.reset_counter = getattr(state, "reset_counter", 0) + 1

    moment = in_the_dash(kind)
    run = Playback(kind).play(recorded(kind), until=moment)
    run.play(rewritten(recorded(kind), message, step), until=moment + 0.5)
    resets = [estimate.resets for t, estimate in run.estimates if t > moment - 0.5]
    assert np.count_nonzero(np.diff(resets)) == 1


@over_mavlink
def test_streams_that_have_slowed_are_raised_again(kind):
    moment = when(kind, "arm") - 0.1
    run = Playback(kind).play(recorded(kind), until=moment)
    thinned = (e for n, e in enumerate(recorded(kind)) if from_autopilot(e) and n % 3 == 0)
    run.play(thinned, until=moment + 2.1)
    raised = {p[:2] for t, command, p in run.commands if command == 511 and t > moment}
    assert raised >= ({(331, 1e4)} if kind == "px4_mavlink" else {(31, 1e4), (32, 1e4)})


@every_kind
def test_disarming_waits_for_the_autopilot_and_never_spins_up(kind):
    run, called = whole(kind), when(kind, "disarm")
    assert {mode for _, mode in run.modes_asked(since=called)} == (
        {"LAND"} if kind == "arducopter" else set()
    )
    assert max(throttle for t, throttle, *_ in run.setpoints if t > called - 0.03) < 0.04
    assert run.arming_asked()[-1][0] > called and not run.arming_asked()[-1][1]
