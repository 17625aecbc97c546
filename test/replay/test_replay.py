"""`ucenter replay` and its pytest function, on a flight recorded with a real one's untidiness."""

import csv
import io
import re
import sys

import bags
import numpy as np
import pytest
from rig import PERIOD, START, Rig, message

from ucenter_ros.cli.main import main
from ucenter_ros.cli.plots import replayed
from ucenter_ros.control import messages
from ucenter_ros.control.types import Goal, Marker
from ucenter_ros.errors import InputError
from ucenter_ros.replay import assert_replay_matches, replay
from ucenter_ros.world.transforms import Link, TransformBuffer

LOG_CLOCK = 1_700_000_000 * 10**9  # the recorder's clock is not the odometry's
MS = 1_000_000


@pytest.fixture(scope="module")
def entries():
    """The node is activated late, skips messages, and loses the odometry for a while.

    It hears one goal before odometry that the recorder logs first, and one the other way round.
    """
    rig, log = Rig(), []
    for k in range(90):
        rig.stamp += PERIOD
        time, reading = LOG_CLOCK + rig.stamp, message(rig.plant.state, rig.stamp)
        if k % 5 == 0:
            position = (3 - k / 100, 1.0, 2.0)
            rig.supervisor.edit_obstacles([Marker(position=position, stamp=rig.stamp)], rig.now)
            entry = bags.sphere(position, rig.stamp)
            log.append(entry._replace(time=time - 2 * MS))
        if k in (0, 30):
            rig.supervisor.set_target(Goal(np.array([2.0, k / -10, 3])), rig.now)
            log.append(bags.goal((2, k / -10, 3), time + MS))
        if 60 <= k < 80:
            command = rig.supervisor.tick(rig.now) if k % 2 else None
        else:
            log.append(bags.odometry(reading, time))
            command = k > 6 and k % 7 and rig.supervisor.step(reading, rig.now)
        if k == 44:
            rig.supervisor.set_target(Goal(np.array([-2.0, 0, 2])), rig.now)
            log.append(bags.goal((-2, 0, 2), time - MS))
        if command:
            log.append(bags.wrench(command.stamp, command.wrench, time + 5 * MS))
            log.append(bags.rates(command.stamp, command.rates, time + 5 * MS))
            rig.plant.command(command.wrench * (0.93, 1, 1, 1), command.rates)
        rig.plant.advance(0.01)
    return sorted(log, key=lambda entry: entry.time)


@pytest.fixture(scope="module")
def bag(entries, tmp_path_factory):
    return bags.write(tmp_path_factory.mktemp("flight") / "bag", entries)


@pytest.fixture(scope="module")
def baseline(bag):
    replay(bag, out=bag.parent / "baseline.csv")
    return bag.parent / "baseline.csv"


@pytest.fixture
def heavier(tmp_path):
    (tmp_path / "heavier.yaml").write_text("/**:\n  ros__parameters:\n    vehicle.mass: 1.1\n")
    return tmp_path / "heavier.yaml"


def run(*arguments):
    return main(["replay", *map(str, arguments)])


def test_the_recorded_commands_are_reproduced_exactly(bag):
    before = bags.contents(bag)
    summary = assert_replay_matches(bag, thrust_tolerance=1e-5, torque_tolerance=1e-5)
    assert summary.comparison.compared == summary.commands["ok"] == 54
    assert summary.commands["coast"] > 0 and list(summary.faults) == ["odom_stale"]
    assert 1 < summary.clearance < 2.5 and "skipped 16 odometry messages" in str(summary)
    assert bags.contents(bag) == before
    assert not summary.comparison.lost and not summary.warnings


def test_commands_without_odometry_are_counted_and_many_fail_the_check(entries, tmp_path):
    def until(steps):
        end = LOG_CLOCK + START + steps * PERIOD
        kept = [e for e in entries if e.topic != "/odom" or e.time <= end]
        return bags.write(tmp_path / str(steps), kept)

    with pytest.warns(UserWarning, match=r"\d of 5\d recorded commands were not compared"):
        assert "were not compared" in str(assert_replay_matches(until(88)))
    summary = replay(until(50), check=True)
    assert summary.difference and summary.comparison.uncompared >= 18
    assert "FAILED: only 36 commands were compared" in str(summary)


def test_a_check_of_a_damaged_bag_does_not_pass(entries, baseline, tmp_path, capsys):
    half = entries[len(entries) // 2].time
    wrong = [
        bags.wrench(e.time - LOG_CLOCK - 5 * MS, (1, 0, 0, 0), e.time)
        if e.topic == "/cmd_wrench" and e.time > half
        else e
        for e in entries
    ]
    file = bags.write(tmp_path / "bag", wrong, "MCAP") / "bag.mcap"
    assert run(file, "--check") == 1
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 3])
    assert run(file, "--check") == 2
    said = capsys.readouterr()
    assert "passed" not in said.out and "an MCAP file: it ends early" in said.err
    whole = bags.write(tmp_path / "whole", entries)
    (whole / "metadata.yaml").unlink()
    with pytest.warns(UserWarning), pytest.raises(AssertionError, match="metadata.yaml is missing"):
        assert_replay_matches(whole, baseline=baseline)


def test_set_overrides_a_parameter(bag, heavier, capsys):
    assert run(bag, "--check", "--params", heavier, "--set", "vehicle.mass=1") == 0
    assert run(bag, "--set", "vehicle.mas=1") == 2
    assert "vehicle.mass" in capsys.readouterr().err


def test_a_name_outside_ascii_is_printed_on_an_ascii_terminal(tmp_path, monkeypatch):
    bag = bags.write(tmp_path / "größe", bags.hovering(2, "/höhe\n"))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert run(bag, "--out", tmp_path / "flüge.csv") == 0
    said = sys.stdout.buffer.getvalue()
    assert rb"odom = /h\xf6he\n" in said and rb"fl\xfcge.csv" in said


def test_a_check_is_exact_on_whichever_side_of_a_step_a_transform_fell(tmp_path):
    """The cart's frame is jittery, one sample comes a second late, and one is NaN."""
    frames, rng = TransformBuffer(), np.random.default_rng(0)
    rig, log = Rig(resolve=frames.resolve), []
    rig.supervisor.set_target(Goal(np.array([4.0, 0, 2])), rig.now)
    log.append(bags.goal((4, 0, 2), START))
    for k in range(30):
        stamp = rig.stamp + PERIOD
        position = (np.nan if k == 20 else 1.05 + rng.normal(0, 0.02), 0.1, 2)
        link = Link(stamp - 1100 * MS * (k == 10), "map", "cart", (position, (1, 0, 0, 0)))
        entry = bags.transform("map", "cart", *link.pose, link.stamp)
        log.append(entry._replace(time=stamp + (-1) ** (k + 1) * MS))
        log.append(bags.transform("map", "cart", (9, 9, 9), (1, 0, 0, 0), stamp, "/uav2/tf"))
        log.append(bags.sphere((0, 0, 0), stamp, "cart")._replace(time=stamp - 2 * MS))
        frames.advance(stamp, stamp)
        frames.add([link])
        marker = Marker(position=(0, 0, 0), stamp=stamp, frame="cart")
        rig.supervisor.edit_obstacles([marker], (stamp - 2 * MS) * 1e-9)
        (sent,) = rig.fly(1, lambda heard: log.append(bags.odometry(heard, heard.stamp)) or heard)
        log.append(bags.wrench(sent.stamp, sent.wrench, stamp + 5 * MS))
    bag = bags.write(tmp_path / "bag", log)
    summary = assert_replay_matches(bag, thrust_tolerance=1e-5, torque_tolerance=1e-5)
    assert summary.comparison.compared == 30 and summary.clearance < 1


def test_a_take_off_a_hand_over_a_trajectory_and_a_latency_are_reproduced(tmp_path):
    """The node hears each input before odometry that the recorder logs first."""
    rig, log, phase, latency = Rig({"flight.start": "ground"}), [], "", None
    node, trajectory = rig.supervisor, "trajectory_msgs/MultiDOFJointTrajectory"

    def note(topic, kind, time, **fields):
        log.append(bags.Entry(topic, kind.replace("/", "/msg/"), time, fields))

    for k in range(120):
        rig.stamp += PERIOD
        time = rig.stamp + 40 * MS * (k > 45)
        if k == 5:
            assert node.request("takeoff", time * 1e-9).accepted
            note("/ucenter_mpc/request", "std_msgs/String", time + MS, data="takeoff")
        if k in (20, 40):
            node.set_engaged(k == 40)
            note("/engaged", "std_msgs/Bool", time + MS, data=k == 40)
        if k == 25:
            node.set_landed(False)
            note("/landed", "std_msgs/Bool", time + MS, data=False)
        if k == 60:
            points = [{"transforms": [{"translation": bags.xyz((1, 1, 2))}]}]
            note("/trajectory", trajectory, time + MS, points=points)
            heard = bags.build(bags.ROS2, log[-1].kind, log[-1].fields)
            node.set_target(messages.trajectory(heard), time * 1e-9)
        if k == 80:
            node.expect_jump(rig.stamp)
            rig.plant.state[0] += 5
            note("/odom_reset", "std_msgs/Header", time + MS, **bags.header(rig.stamp))
        reading = message(rig.plant.state, rig.stamp)
        log.append(bags.odometry(reading, time))
        sent = node.step(reading, time * 1e-9)
        if node.phase.value != phase:
            note("/ucenter_mpc/phase", "std_msgs/String", time + 2 * MS, data=node.phase.value)
        if node.latency != latency:
            late = bags.header(rig.stamp + round(node.latency * 1e9))["stamp"]
            fields = {"header": bags.header(rig.stamp), "time_ref": late}
            note("/ucenter_mpc/latency", "sensor_msgs/TimeReference", time + 3 * MS, **fields)
        phase, latency = node.phase.value, node.latency
        log.append(bags.wrench(sent.stamp, sent.wrench, time + 4 * MS))
        log.append(bags.rates(sent.stamp, sent.rates, time + 4 * MS))
        if k > 40:
            rig.plant.command(sent.wrench, sent.rates)
        rig.plant.advance(0.01)
    bag = bags.write(tmp_path / "bag", log)
    summary = assert_replay_matches(bag, thrust_tolerance=1e-5, torque_tolerance=1e-5)
    assert (phase, summary.comparison.compared) == ("flying", 120) and latency > 0
    assert "latency is not recorded" in str(replay(bag, check=True, topics={"latency": "none"}))


def test_another_mass_fails_with_the_first_time_and_channel(bag, heavier, capsys):
    assert run(bag, "--check", "--params", heavier) == 1
    assert "at 0.082 s into the bag (t = 100.090000000), in thrust" in capsys.readouterr().out
    with pytest.raises(AssertionError, match="in thrust"):
        assert_replay_matches(bag, heavier)


def test_two_replays_are_identical_whatever_the_format(entries, baseline, tmp_path):
    other = bags.write(tmp_path / "flight.bag", entries, "ROS1")
    picture = tmp_path / "flight.png"
    assert run(other, "--out", tmp_path / "c.csv", "--baseline", baseline, "--plot", picture) == 0
    assert (tmp_path / "c.csv").read_bytes() == baseline.read_bytes()
    assert baseline.read_text().startswith("t,thrust,torque_x,torque_y,torque_z,status\n100.09")
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "edit, channel",
    [
        (lambda rows: rows[:20] + rows[21:], "t"),
        (lambda rows: rows + [["101", *rows[-1][1:]]], "t"),
        (lambda rows: rows[:9] + [[*rows[9][:3], "3", *rows[9][4:]]] + rows[10:], "torque_y"),
        (lambda rows: rows[:9] + [[*rows[9][:5], "brake"]] + rows[10:], "status"),
    ],
)
def test_a_baseline_that_differs_fails(bag, baseline, tmp_path, edit, channel):
    rows = edit(list(csv.reader(baseline.read_text().splitlines())))
    (tmp_path / "b.csv").write_text("\n".join(map(",".join, rows)))
    summary = replay(bag, baseline=tmp_path / "b.csv")
    assert (summary.difference.channel, summary.comparison.different) == (channel, 1)


def test_a_baseline_from_a_spreadsheet_is_read(bag, baseline, tmp_path):
    text = baseline.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    (tmp_path / "b.csv").write_bytes(f"{text};;;;;\r\n".encode("utf-16"))
    assert assert_replay_matches(bag, baseline=tmp_path / "b.csv").comparison.compared > 54


def test_the_observer_uses_the_recorded_commands_and_is_off_without(bag, entries, tmp_path):
    def estimate(path, **options):
        steps = []
        summary = replay(path, watch=steps.append, **options)
        return steps[-1].plan.disturbance[2], " ".join(summary.notes)

    unstamped = [
        e._replace(fields={**e.fields, "header": {}}) if e.topic == "/cmd_wrench" else e
        for e in entries
    ]
    assert estimate(bag, goal=(0, 0, 9))[0] == pytest.approx(-0.7, abs=0.25)
    value, notes = estimate(bags.write(tmp_path / "bag", unstamped), goal=(0, 0, 9))
    assert value == pytest.approx(-0.7, abs=0.3) and "paired by log time" in notes
    value, notes = estimate(bag, topics={"cmd_wrench": "none"})
    assert value == 0 and "no recorded commands" in notes


def test_a_recording_begun_in_flight_says_so(entries, tmp_path):
    late = bags.write(
        tmp_path / "bag", [e for e in entries if e.time >= LOG_CLOCK + START + 200 * MS]
    )
    summary = replay(late, check=True)
    assert summary.difference and "--skip" in str(summary)
    with pytest.raises(InputError, match="no command to compare from 60 s on"):
        replay(late, check=True, skip=60)


def test_markers_are_placed_by_the_bags_transforms(tmp_path):
    entries = [
        bags.transform("map", "mast", (0, 3, 2), (1, 0, 0, 0), START, "/tf_static"),
        bags.sphere((4, 0, 0), START, "mast"),
        *bags.hovering(2),
    ]
    assert replay(bags.write(tmp_path / "bag", entries)).clearance == pytest.approx(4.5, abs=1e-3)


def test_a_cut_bag_is_replayed_with_a_warning_of_how_far(tmp_path, capsys):
    file = bags.write(tmp_path / "bag", bags.hovering(40), "MCAP") / "bag.mcap"
    file.write_bytes(file.read_bytes()[:20_000])
    assert run(tmp_path / "bag") == 0
    assert re.search(r"warning: replayed what could be read: 0\.[12]\d s", capsys.readouterr().err)


def test_bad_input_exits_2_and_loses_nothing(bag, baseline, tmp_path, capsys):
    bare = bags.write(tmp_path / "bare", bags.hovering(2))
    zeros = bags.write(tmp_path / "zeros", [bags.hovering(1)[0]._replace(fields={})])
    (tmp_path / "nan.csv").write_text(baseline.read_text() + "101,nan,0,0,0,ok\n")
    before = bags.contents(bag), bags.contents(baseline)
    for arguments, said in [
        ([bare, "--check"], "no commands (cmd_wrench) to check against"),
        ([zeros, "--out", baseline], "quaternion has length 0"),
        ([bag, "--out", bag / "c.csv"], "would change"),
        ([bag, "--out", bag / "bag.db3"], "part of a bag"),
        ([bag, "--out", baseline, "--baseline", baseline], "would change"),
        ([bag, "--baseline", bag / "metadata.yaml"], "not a baseline"),
        ([bag, "--baseline", tmp_path / "nan.csv"], "thrust is 'nan'"),
        ([bag, "--goal", 0, "nan", 0], "three finite numbers"),
        ([bag, "--check", "--thrust-tolerance", "nan"], "thrust-tolerance is nan"),
        ([bag, "--plot", "flight.txt"], "must end in"),
    ]:
        assert run(*arguments) == 2
        assert said in capsys.readouterr().err
    assert (bags.contents(bag), bags.contents(baseline)) == before


def test_the_picture_of_a_long_bag_is_thinned_but_keeps_its_faults(bag, monkeypatch):
    monkeypatch.setattr(replayed, "MAX_ROWS", 4)
    sketch = replayed.Sketch(0.5)
    replay(bag, watch=sketch.add)
    assert len(sketch.flight().t) <= 4 and "coast" in sketch.flight().status


@pytest.mark.parametrize("name, count", [("crazyflie_figure8", 2677), ("jackal_ros1.bag", 3060)])
def test_public_flights_replay_to_the_end_in_bounds(recordings, tmp_path, name, count):
    slow = tmp_path / "slow.yaml"  # every message is read and judged, and a tenth are solved
    slow.write_text("/**:\n  ros__parameters:\n    supervisor.max_rate: 8\n")
    summary = replay(recordings / name, slow, out=tmp_path / "c.csv")
    rows = np.loadtxt(tmp_path / "c.csv", delimiter=",", skiprows=1, usecols=range(5))
    assert summary.odometry == count and set(summary.commands) == {"ok"}
    assert np.ptp(rows[:, 0]) > summary.duration - 0.3
    assert (np.abs(rows[:, 1:] - (10, 0, 0, 0)) <= (10, 5, 5, 5)).all()
