"""Reading bags: every format, whole or damaged, without changing them."""

import shutil
import sqlite3
from contextlib import closing

import bags
import numpy as np
import pytest
import yaml
from rig import START
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores

from ucenter_ros.cli.main import main
from ucenter_ros.control import messages
from ucenter_ros.errors import InputError
from ucenter_ros.replay.formats import open_recording
from ucenter_ros.replay.topics import choose
from ucenter_ros.replay.writer import BagWriter

FORMATS = [
    *[(storage, mode) for storage in ("SQLITE3", "MCAP") for mode in ("NONE", "FILE", "MESSAGE")],
    ("MCAP", "STORAGE"),
    *[("ROS1", mode) for mode in ("NONE", "BZ2", "LZ4")],
]
COUNT = 300
ODOMETRY = bags.hovering(COUNT)
STAMPS = [entry.time for entry in ODOMETRY]
FLIGHT = [item for e in ODOMETRY for item in (e, bags.image(9000, e.time))]


def read(path):
    with open_recording(path) as bag:
        found = bag.messages(choose(bag, {}).source.topics)
        stamps = [messages.odometry(content).stamp for _, _, content in found]
        return stamps, " ".join(bag.warnings)


def storage_file(bag):
    return next(f for f in bag.iterdir() if f.suffix != ".yaml") if bag.is_dir() else bag


@pytest.mark.parametrize("storage, compression", FORMATS)
def test_a_bag_is_read_whole_bare_and_cut_short(tmp_path, storage, compression):
    bag = bags.write(tmp_path / "bag", FLIGHT, storage, compression)
    file = storage_file(bag)
    assert read(bag) == read(file) == (STAMPS, "")

    whole = file.read_bytes()
    (bag / "metadata.yaml").unlink() if bag.is_dir() else None
    for share, filler in [(0.3, b""), (0.75, b""), (0.5, bytes(50_000))]:
        file.write_bytes(whole[: int(share * len(whole))] + filler)
        before = bags.contents(bag)
        stamps, warnings = read(bag)
        assert stamps == STAMPS[: len(stamps)]
        assert share - 0.15 < len(stamps) / COUNT < share + 0.05
        assert f"could read its first {(len(stamps) - 1) / 100:.2f} s" in warnings
        assert bags.contents(bag) == before


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP", "ROS1"])
def test_no_damage_gives_a_traceback(tmp_path, storage):
    file = storage_file(bags.write(tmp_path / "bag", ODOMETRY[:40], storage))
    whole, rng, counts = file.read_bytes(), np.random.default_rng(0), set()
    for at in [0, 5, 20, 200, *rng.integers(len(whole), size=20)]:
        for spoiled in (whole[:at], whole[:at] + rng.bytes(300) + whole[at + 300 :]):
            file.write_bytes(spoiled)
            try:
                stamps, warnings = read(file)
            except InputError as error:
                assert str(file) in str(error)
            else:
                assert len(stamps) == 40 or warnings
                counts.add(len(stamps))
    assert len(counts) > 3


def test_rows_still_in_the_write_ahead_log_are_read(tmp_path):
    file = storage_file(bags.write(tmp_path / "bag", ODOMETRY[:10]))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT NULL, topic_id, 1e12, data FROM messages")
        database.commit()
        lost = shutil.copytree(tmp_path / "bag", tmp_path / "as the power went #1?")
    before = bags.contents(lost)
    assert len(read(lost)[0]) == 20 and bags.contents(lost) == before


@pytest.mark.parametrize("version", range(4, 10))
def test_a_split_bag_is_read_in_order_with_or_without_its_metadata(tmp_path, version):
    bag, names = tmp_path / "bag", [f"bag_{k}.mcap" for k in range(12)]
    bag.mkdir()
    for k, name in enumerate(names):
        part = bags.write(tmp_path / str(k), ODOMETRY[2 * k : 2 * k + 2], "MCAP")
        storage_file(part).rename(bag / name)
    paths = [f"bag/{name}" for name in names] if version == 4 else names
    described = {"version": version, "relative_file_paths": paths, "message_count": 24}
    (bag / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": described}))
    assert read(bag) == read(bag / "metadata.yaml") == (STAMPS[:24], "")
    (bag / names[-1]).unlink()
    assert "missing: bag_11.mcap" in read(bag)[1] and "counts 24 messages, but 22" in read(bag)[1]
    (bag / "metadata.yaml").write_bytes(bytes(100))
    assert read(bag)[0] == STAMPS[:22] and "metadata.yaml cannot be read" in read(bag)[1]


def test_unknown_types_do_no_harm_and_a_broken_message_is_counted(tmp_path):
    strange = bags.Entry("/esc", "acme_msgs/msg/Esc", START, b"\xff" * 9)
    entries = [strange, ODOMETRY[0], ODOMETRY[1]._replace(fields=b"\0\1\0\0"), ODOMETRY[2]]
    stamps, warnings = read(bags.write(tmp_path / "bag", entries, "MCAP"))
    assert stamps == [STAMPS[0], STAMPS[2]] and "/odom: left out 1 messages" in warnings


@pytest.mark.parametrize("options", [{"store": Stores.ROS2_FOXY}, {"storage": "ROS1"}])
def test_older_markers_are_understood(tmp_path, options):
    with open_recording(
        bags.write(tmp_path / "b", [bags.sphere((1, 2, 3), START)], **options)
    ) as bag:
        ((_, _, content),) = bag.messages(bag.counts)
    assert messages.markers(content)[0].position == (1, 2, 3)


def test_topics_are_chosen_by_name_and_namespace(tmp_path):
    entries = [*bags.hovering(1, "/a/odom"), *bags.hovering(1, "/b/vio/pose")]
    entries += [bags.goal((0, 0, 0), START, name) for name in ("/a/goal", "/b/goal", "/b/mocap")]
    with open_recording(bags.write(tmp_path / "bag", entries)) as bag:

        def chosen(**asked):
            return list(choose(bag, asked).names.values())

        assert chosen(odom="b/vio/pose") == ["/b/vio/pose", "/b/goal"]
        assert chosen(odom="/a/odom", goal="none") == ["/a/odom"]
        assert chosen(odom="/a/odom", goal="/b/mocap") == ["/a/odom", "/b/mocap"]
        with pytest.raises(InputError, match=r"(?s)--odom TOPIC.*/a/odom.*/b/vio/pose"):
            chosen()
        with pytest.raises(InputError, match=r"(?s)no state on /c/odom.*/b/mocap"):
            chosen(odom="/c/odom")


@pytest.mark.parametrize(
    "trees, chosen",
    [("/tf /uav1/tf /uav2/tf", "/tf"), ("/uav1/tf /uav2/tf", "/uav1/tf"), ("/uav2/tf", None)],
)
def test_another_vehicles_transforms_are_not_mixed_in(tmp_path, trees, chosen):
    entries = [bags.transform("a", "b", (0, 0, 0), (1, 0, 0, 0), 1, t) for t in trees.split()]
    with open_recording(
        bags.write(tmp_path / "b", entries + bags.hovering(1, "/uav1/odom"))
    ) as bag:
        assert [topic.name for topic in choose(bag, {}).roles] == [chosen] * bool(chosen)
        assert choose(bag, {"tf": "/uav2/tf"}).names["tf"] == "/uav2/tf"


def test_the_writers_bag_opens_elsewhere_and_is_whole_or_absent(tmp_path):
    topic, kind, time, fields = ODOMETRY[0]
    data = bags.ROS2.serialize_cdr(bags.build(bags.ROS2, kind, fields), kind)
    with pytest.raises(ZeroDivisionError), BagWriter(tmp_path / "bag") as writer:
        writer.write(topic, kind, time // 0, data)
    with BagWriter(tmp_path / "bag") as writer:
        writer.write(topic, kind, time, data)
    with AnyReader([tmp_path / "bag"]) as reader:
        ((connection, logged, raw),) = reader.messages()
        assert (logged, reader.deserialize(raw, kind).header.frame_id) == (time, "map")
    with pytest.raises(InputError, match="it exists"), BagWriter(tmp_path / "bag"):
        pass


def test_what_is_no_bag_exits_2(tmp_path, capsys):
    (tmp_path / "notes.mcap").write_text("hello")
    (tmp_path / "flights").mkdir()
    bags.write(tmp_path / "flights" / "monday", ODOMETRY[:1])
    for name, said in [("absent", "no such"), ("notes.mcap", "but text"), ("flights", "monday")]:
        assert main(["replay", str(tmp_path / name)]) == 2
        assert said in capsys.readouterr().err


def test_public_bags_without_odometry_list_their_true_topics(recordings, capsys):
    folders = sorted((recordings / "format_bags").iterdir())
    assert folders
    for folder in folders:
        assert main(["replay", str(folder)]) == 2
        said = capsys.readouterr().err
        assert "no odometry" in said and "warning" not in said
        (described,) = yaml.safe_load((folder / "metadata.yaml").read_text()).values()
        for item in described["topics_with_message_count"]:
            topic = item["topic_metadata"]
            assert f"{topic['name']}  {topic['type']}  {item['message_count']} messages" in said
