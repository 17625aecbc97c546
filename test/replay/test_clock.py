"""Times of logging that are wrong change nothing, and the flight's own faults stay."""

import bags
import pytest
from rig import PERIOD, START

from ucenter_ros.replay import replay
from ucenter_ros.replay.formats import open_recording
from ucenter_ros.replay.timeline import Timeline
from ucenter_ros.replay.topics import choose

SECOND, EPOCH = 10**9, 1_700_000_000 * 10**9
HALF = START + 20 * PERIOD
FLIGHT = bags.hovering(60)
FLIGHT.insert(30, bags.goal((1, 0, 2), START + 29 * PERIOD + PERIOD // 2))
CLOCKS = {
    "set forward": lambda t: t + EPOCH * (t > HALF),
    "set forward a little": lambda t: t + SECOND // 2 * (t > HALF),
    "set back": lambda t: t - 50 * SECOND * (t > HALF),
    "set back a little": lambda t: t - 95 * PERIOD // 10 * (t > HALF),
    "all zero": lambda t: 0,
    "zero until /clock came": lambda t: t * (t > HALF),
    "slow simulator": lambda t: EPOCH + 25 * t,
    "fast simulator": lambda t: t // 10,
    "stalled": lambda t: max(t, HALF + 30 * PERIOD) if t > HALF else t,
    "bursts": lambda t: t + -t % (8 * PERIOD),
    "one wild": lambda t: EPOCH if t == HALF else t,
}


def logged(path, clock, storage="SQLITE3", entries=FLIGHT):
    return bags.write(path, [e._replace(time=clock(e.time)) for e in entries], storage)


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP", "ROS1"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_inputs_come_in_order_and_on_time(tmp_path, clock, storage):
    with open_recording(logged(tmp_path / "bag", CLOCKS[clock], storage)) as recording:
        timeline = Timeline(recording, choose(recording, {}))
        events = list(timeline)
    assert timeline.clock.doubt and not recording.warnings
    assert [event.role for event in events].index("goal") == 30
    assert [event.time for event in events] == pytest.approx(
        [e.time for e in FLIGHT], abs=PERIOD / 2
    )


@pytest.mark.parametrize("clock", ["set forward", "set back a little", "slow simulator"])
def test_the_commands_and_the_duration_are_the_sound_bags(tmp_path, clock):
    replay(logged(tmp_path / "sound", lambda t: t), out=tmp_path / "sound.csv")
    summary = replay(logged(tmp_path / "bag", CLOCKS[clock]), baseline=tmp_path / "sound.csv")
    assert summary.duration == pytest.approx(0.59) and not summary.faults
    assert not summary.difference and "it ran on the odometry's stamps" in str(summary)


def test_a_message_logged_far_from_the_flight_does_not_lengthen_it(tmp_path):
    entries = [bags.goal((0, 0, 2), 0), *bags.hovering(5), bags.goal((0, 0, 2), EPOCH)]
    assert replay(bags.write(tmp_path / "bag", entries)).duration == pytest.approx(0.04)


def test_a_gap_in_the_stamps_too_is_a_fault_whatever_the_log_says(tmp_path):
    entries = FLIGHT[:10] + FLIGHT[32:40]
    for name in ("all zero", "slow simulator"):
        summary = replay(logged(tmp_path / name, CLOCKS[name], entries=entries))
        assert list(summary.faults) == ["odom_stale"] and summary.duration == pytest.approx(0.38)


def test_odometry_that_stalls_while_other_topics_come_is_a_fault(tmp_path):
    late = [e._replace(time=CLOCKS["stalled"](e.time)) if e.topic == "/odom" else e for e in FLIGHT]
    summary = replay(bags.write(tmp_path / "bag", late))
    assert "odom_stale" in summary.faults and "times of logging" not in str(summary)


def test_stamps_that_jump_under_an_even_log_are_a_fault(tmp_path):
    entries = [e._replace(time=START + k * PERIOD) for k, e in enumerate(FLIGHT[-20:] + FLIGHT[:9])]
    summary = replay(bags.write(tmp_path / "bag", entries))
    assert "clock_jump" in summary.faults and summary.duration == pytest.approx(0.28)
