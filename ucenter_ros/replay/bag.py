"""A bag of any format, as its topics and a stream of decoded messages. It is only ever read."""

import functools
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ucenter_ros.errors import InputError
from ucenter_ros.files import read_document
from ucenter_ros.replay.parts import Part
from ucenter_ros.replay.storage import ZSTD_MAGIC, Damage, Record, Topic, zstd

METADATA = "metadata.yaml"
TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_STORAGE = re.compile(r"[^.].*\.(db3|mcap)(\.zstd)?")
# Of the types that we read only Marker has changed, in Humble.
_STORES = {"cdr": (Stores.ROS2_JAZZY, Stores.ROS2_FOXY), "ros1": (Stores.ROS1_NOETIC,)}


class Message(NamedTuple):
    """One decoded message, and when it was logged (ns)."""

    topic: Topic
    time: int
    content: Any


class Bag:
    """`counts` has the messages on each topic. `warnings` grows as damage is found."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path.parent if path.name == METADATA else path
        self.warnings: list[str] = []
        if not self.path.is_dir() and not self.path.is_file():
            raise InputError(f"{path}: no such file or folder")
        try:
            files, declared = self._files() if self.path.is_dir() else ([self.path], None)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from error
        self._parts = []
        for index, file in enumerate(files):
            try:
                self._parts.append(Part(file, scratch / str(index), self._warn))
            except Damage as damage:
                self._warn(f"{file.name}: {damage}")
        if not self._parts:
            raise InputError(f"{path}: not a bag that can be read: {'; '.join(self.warnings)}")
        self.counts: Counter[Topic] = Counter()
        for part in self._parts:
            self.counts.update(part.counts)
        if declared is not None and declared > self.counts.total():
            self._warn(
                f"{METADATA} counts {declared} messages, but {self.counts.total()} are there"
            )

    def messages(self, wanted: Collection[Topic]) -> Iterator[Message]:
        """The messages on some topics, by time. One that cannot be decoded is left out."""
        failed: Counter[Topic] = Counter()
        for part in self._parts:
            for record in part.records(wanted):
                content = _decode(record)
                if content is None:
                    failed[record.topic] += 1
                else:
                    yield Message(record.topic, record.time, content)
        for topic, count in failed.items():
            self._warn(f"{topic.name}: left out {count} messages that are not a sound {topic.kind}")

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _files(self) -> tuple[list[Path], int | None]:
        """The storage files in order, and the number of messages that the metadata declares."""
        names = {file.name for file in self.path.iterdir() if _STORAGE.fullmatch(file.name)}
        # A file that was still being compressed is there twice, and only the original is whole.
        found = sorted(names - {f"{name}.zstd" for name in names}, key=_natural)
        if not found:
            inner = [*self.path.glob(f"*/{METADATA}"), *self.path.glob("*.bag")]
            bags = sorted(str(p.parent if p.name == METADATA else p) for p in inner)
            hint = f"; choose one of: {', '.join(bags[:20])}" if bags else ""
            raise InputError(f"{self.path}: not a bag: it holds no .db3 or .mcap file{hint}")
        try:
            described = read_document(self.path / METADATA, 2**24)["rosbag2_bagfile_information"]
            listed = [Path(name).name for name in described["relative_file_paths"]]
            declared = int(described["message_count"])
        except (InputError, KeyError, TypeError, ValueError, OverflowError):
            state = "cannot be read" if (self.path / METADATA).exists() else "is missing"
            self._warn(f"{METADATA} {state}: reading {', '.join(found)} without it")
            return [self.path / name for name in found], None
        plain = {name.removesuffix(".zstd"): name for name in found}
        present = [plain.get(name.removesuffix(".zstd")) for name in listed]
        if missing := [name for name, there in zip(listed, present, strict=True) if not there]:
            self._warn(f"{METADATA} lists files that are missing: {', '.join(missing)}")
        chosen = [name for name in present if name] or found
        if unlisted := [name for name in found if name not in chosen]:
            self._warn(f"{METADATA} does not list, so these are not read: {', '.join(unlisted)}")
        return [self.path / name for name in chosen], declared


@contextmanager
def open_bag(path: str | Path) -> Iterator[Bag]:
    """A bag's folder, or one .mcap, .db3 or ROS 1 .bag file."""
    with tempfile.TemporaryDirectory(prefix="ucenter_replay_") as scratch:
        yield Bag(Path(path), Path(scratch))


def _natural(name: str) -> list[Any]:
    """A key that puts part_2 before part_10."""
    return [int(run) if i % 2 else run for i, run in enumerate(re.split("([0-9]+)", name))]


def _decode(record: Record) -> Any:
    encoding, data = record.topic.encoding, record.data
    for store in _STORES.get(encoding, ()):
        types = _types(store)
        try:
            if encoding == "ros1":
                return types.deserialize_ros1(data, record.topic.kind)
            plain = zstd.decompress(data) if data[:4] == ZSTD_MAGIC else data
            return types.deserialize_cdr(plain, record.topic.kind)
        except Exception:  # rosbags raises whatever the wrong bytes lead to
            continue
    return None


@functools.cache
def _types(store: Stores) -> Any:
    types = get_typestore(store)
    for kind in set(TRANSFORMS) - set(types.types):
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", kind))
    return types
