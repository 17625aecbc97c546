"""One flight gives the same states as poses, transforms, px4_msgs, a ULog and a telemetry log."""

import sqlite3
import tracemalloc
from contextlib import closing

import bags
import logs
import numpy as np
import pytest
from pymavlink.dialects.v20 import common
from rig import PERIOD, START, message
from scipy.spatial.transform import Rotation

from ucenter_ros.cli.main import main
from ucenter_ros.errors import InputError
from ucenter_ros.replay import replay
from ucenter_ros.replay.formats import open_recording
from ucenter_ros.replay.timeline import Timeline
from ucenter_ros.replay.topics import choose

SPIN = np.array([0.3, -0.2, 0.5])


def truth(stamp):
    t = (stamp - START) * 1e-9
    attitude = Rotation.from_euler("xyz", (0.1, 0.2, 2.0)) * Rotation.from_rotvec(SPIN * t)
    position, velocity = (1 + t, 2 - 0.5 * t + t * t / 4, 3 + t / 5), (1, t / 2 - 0.5, 0.2)
    return np.array([*position, *velocity, *attitude.as_quat()[[3, 0, 1, 2]], *SPIN])


def flight(count):
    return [(stamp, truth(stamp)) for stamp in range(START, START + count * PERIOD, PERIOD)]


def posed(kind, topic, stamp, state):
    pose = {"position": bags.xyz(state[:3]), "orientation": bags.wxyz(state[6:10])}
    fields = {"header": bags.header(stamp), "pose": pose if kind == "Pose" else {"pose": pose}}
    return bags.Entry(topic, f"geometry_msgs/msg/{kind}Stamped", stamp, fields)


def transformed(stamp, state):
    fields = bags.transform("map", "cf", state[:3], state[6:10], stamp).fields["transforms"][0]
    return bags.Entry("/vicon/cf", "geometry_msgs/msg/TransformStamped", stamp, fields)


def in_tree(stamp, state):
    yield bags.transform("map", "odom", (stamp * 1e-9, 0, 0), (1, 0, 0, 0), stamp)
    yield bags.transform("odom", "shadow", (*state[:2], 0), (1, 0, 0, 0), stamp)
    yield bags.transform("shadow", "base_link", (0, 0, state[2]), state[6:10], stamp)


def humble_bag(path, states):
    bags.write(path, [logs.vehicle_odometry(stamp // 1000, state) for stamp, state in states])
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
    return path


def ulog(path, states):
    rows = (logs.state_rows(t // 1000, state, k) for k, (t, state) in enumerate(states))
    return logs.write_ulog(path, (row for group in rows for row in group))


def tlog(kind, version=2, systems=(1,)):
    def write(path, states):
        entries = (
            (stamp // 1000, system, 1, packet)
            for stamp, state in states
            for packet in logs.packets(common, kind, stamp // 1000, state)
            for system in systems
        )
        return logs.write_tlog(path, common, entries, version)

    return write


def bag_of(entry, storage="SQLITE3"):
    return lambda path, states: bags.write(path, [entry(*one) for one in states], storage)


WRITERS = {
    "pose": bag_of(lambda *one: posed("Pose", "/mocap/pose", *one), "MCAP"),
    "covariance": bag_of(lambda *one: posed("PoseWithCovariance", "/amcl", *one), "ROS1"),
    "transform": bag_of(transformed),
    "tf": bag_of(lambda t, state: bags.transform("map", "cf", state[:3], state[6:10], t)),
    "px4_msgs": humble_bag,
    "ulog": ulog,
    "px4 tlog": tlog("ODOMETRY"),
    "ardupilot tlog": tlog("ATTITUDE_QUATERNION"),
    "mavlink 1": tlog("ATTITUDE", version=1),
}


def read(path, **asked):
    with open_recording(path) as recording:
        events = Timeline(recording, choose(recording, asked)).events(())
        return [event.content for event in events], " ".join(recording.warnings)


@pytest.mark.parametrize("form", WRITERS)
def test_every_form_gives_the_flights_states(tmp_path, form):
    path, steps = WRITERS[form](tmp_path / "flight", flight(31)), []
    before = bags.contents(path)
    summary = replay(path, watch=steps.append)
    assert not summary.faults and not summary.warnings and bags.contents(path) == before
    assert summary.duration == pytest.approx(0.3) and len(steps) >= (7 if form == "ulog" else 30)
    derived = "derived from the poses" in str(summary)
    for step in steps[-1:] if derived else steps:  # a derived twist takes a moment to settle
        assert step.state == pytest.approx(truth(step.stamp), abs=0.006)


def test_a_frame_is_followed_up_its_tree(tmp_path):
    bag = bags.write(tmp_path / "bag", [e for one in flight(5) for e in in_tree(*one)])
    with pytest.raises(InputError, match=r"(?s)--odom TOPIC.*/tf:base_link.*/tf:shadow") as error:
        read(bag)
    assert "/tf:odom" not in str(error.value)
    for name, frame, shift in [("/tf:base_link", "odom", 0), ("tf:base_link@map", "map", 100.04)]:
        last = read(bag, odom=name)[0][-1]
        assert last.frame == frame
        assert last.state[:3] == pytest.approx(truth(last.stamp)[:3] + (shift, 0, 0))


def test_one_candidate_needs_no_flag_and_several_are_listed(tmp_path, capsys):
    def poses(*names):
        return [posed("Pose", name, *one) for one in flight(3) for name in names]

    still = [bags.transform("map", "mast", (0, 0, 1), (1, 0, 0, 0), t) for t, _ in flight(3)]
    odometry = [bags.odometry(message(state, t), t) for t, state in flight(3)]
    for name, entries in [
        ("/mocap", poses("/goal", "/mavros/setpoint_position/local", "/mocap") + still),
        ("/odom", poses("/a", "/b") + odometry),
    ]:
        with open_recording(bags.write(tmp_path / name[1:], entries)) as recording:
            assert choose(recording, {}).source.name == name
    two = bags.write(tmp_path / "two", poses("/a") + [transformed(*one) for one in flight(3)])
    swarm = tlog("ODOMETRY", systems=(1, 7))(tmp_path / "swarm.tlog", flight(3))
    for path, names in [(two, ["/a", "/vicon/cf"]), (swarm, ["1/ODOMETRY", "7/ODOMETRY"])]:
        assert main(["replay", str(path)]) == 2
        assert [line.split()[0] for line in capsys.readouterr().err.splitlines()[1:]] == names
        assert len(read(path, odom=names[1])[0]) == 3


@pytest.mark.parametrize("form, named", [("ulog", "a ULog"), ("px4 tlog", "telemetry log")])
def test_a_damaged_log_is_read_as_far_as_it_goes_and_says_so(tmp_path, form, named):
    path = WRITERS[form](tmp_path / "log", flight(200))
    whole, rng, count = path.read_bytes(), np.random.default_rng(0), len(read(path)[0])
    path.write_bytes(whole[: len(whole) // 2 + 1])
    states, warnings = read(path)
    assert 0.3 < len(states) / count <= 0.5 and f"{named} that ends early" in warnings
    path.write_bytes(whole[:2000] + bytes(300) + whole[2300:])
    states, warnings = read(path)
    assert len(states) > 0.8 * count and "corrupt at byte" in warnings
    for at in [0, 5, 12, 20, 200, *rng.integers(len(whole), size=10)]:
        for spoiled in (whole[:at], whole[:at] + rng.bytes(100) + whole[at + 100 :]):
            path.write_bytes(spoiled)
            try:
                read(path)
            except InputError as error:
                assert str(path) in str(error)


@pytest.mark.parametrize("field", [b"float[3] q", b"float    q", b"flaot[4] q", b"float[4] p"])
def test_a_ulog_with_other_fields_is_refused(tmp_path, field):
    path = ulog(tmp_path / "log.ulg", flight(20))
    path.write_bytes(path.read_bytes().replace(b"float[4] q", field))
    with pytest.raises(InputError, match="(?s)it has no odometry.*vehicle_attitude"):
        read(path)


@pytest.mark.parametrize(
    "content, said",
    [
        (b"", "the file is empty"),
        (b"ULog\x01", "a ULog that ends after 5 bytes"),
        (b"ULog\x01\x12\x35\x01\0\0", "a ULog whose header cannot be read"),
        (b"ULog\x01\x12\x35\x01" + bytes(8) + b"\x28\x00B\0", "a ULog that ends early"),
        (b"\x89MCAP0\r\n\x01\x40", "an MCAP file: it ends early"),
        (b"\0\6\x0a\x24\x18\x1e\x40\0\xfd\x09\0\0\0\1\1\0\0\0\0", "telemetry log that ends early"),
        (b"\xa3\x95\x80\x80\x59FMT\0", "an ArduPilot DataFlash log"),
        (b"PK\x03\x04\x14\0", "a zip archive"),
        (b"t,x,y,z\n0,1,2,3\n", "CSV"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (bytes(5000), "zeros"),
        (np.random.default_rng(0).bytes(5000), "not a ROS 2 or ROS 1 bag, a ULog or"),
    ],
    ids=range(12),
)
def test_an_empty_cut_or_foreign_file_exits_2_with_the_cause(tmp_path, capsys, content, said):
    (tmp_path / "flight.ulg").write_bytes(content)
    assert main(["replay", str(tmp_path / "flight.ulg")]) == 2
    assert said in capsys.readouterr().err and (tmp_path / "flight.ulg").read_bytes() == content


def test_a_long_ulog_is_streamed(tmp_path):
    rows = [row for k in range(10) for row in logs.state_rows(10_000 * k, truth(START), k)]

    def peak(laps):
        longer = ((name, t + 100_000 * lap, v) for lap in range(laps) for name, t, v in rows)
        path = logs.write_ulog(tmp_path / "log.ulg", longer)
        tracemalloc.start()
        with open_recording(path) as recording:
            count = sum(1 for _ in recording.messages(recording.counts))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == laps * len(rows)
        return most

    assert peak(1000) < 1.2 * peak(100)
