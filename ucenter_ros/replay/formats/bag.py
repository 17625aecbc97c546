"""A bag of any format, as its topics and a stream of decoded messages. It is only ever read."""

import functools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ucenter_ros.errors import InputError
from ucenter_ros.files import read_document
from ucenter_ros.replay.formats.parts import Part
from ucenter_ros.replay.formats.storage import (
    ZSTD_MAGIC,
    Damage,
    Message,
    Record,
    Recording,
    Topic,
    zstd,
)

METADATA = "metadata.yaml"
TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
# Humble's bags hold no definitions. These have been the same since PX4 1.14.
_TIMES = "uint64 timestamp, uint64 timestamp_sample"
_DEFINITIONS = {
    **dict.fromkeys(TRANSFORMS, "geometry_msgs/TransformStamped[] transforms"),
    "px4_msgs/msg/VehicleOdometry": (
        f"{_TIMES}, uint8 pose_frame, float32[3] position, float32[4] q, uint8 velocity_frame, "
        "float32[3] velocity, float32[3] angular_velocity, float32[3] position_variance, "
        "float32[3] orientation_variance, float32[3] velocity_variance, uint8 reset_counter, "
        "int8 quality"
    ),
    "px4_msgs/msg/VehicleRatesSetpoint": (
        "uint64 timestamp, float32 roll, float32 pitch, float32 yaw, float32[3] thrust_body, "
        "bool reset_integral"
    ),
    "px4_msgs/msg/VehicleThrustSetpoint": f"{_TIMES}, float32[3] xyz",
    "px4_msgs/msg/VehicleTorqueSetpoint": f"{_TIMES}, float32[3] xyz",
}
_STORAGE = re.compile(r"[^.].*\.(db3|mcap)(\.zstd)?")
# Of the types that we read only Marker has changed, in Humble.
_STORES = {"cdr": (Stores.ROS2_JAZZY, Stores.ROS2_FOXY), "ros1": (Stores.ROS1_NOETIC,)}


class Bag(Recording):
    """A bag's folder, or one .mcap, .db3 or ROS 1 .bag file. `scratch` is a folder for copies."""

    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path.parent if path.name == METADATA else path)
        if not self.path.is_dir() and not self.path.is_file():
            raise InputError(f"{path}: no such file or folder")
        try:
            files, declared = self._files() if self.path.is_dir() else ([self.path], None)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from error
        self._parts = []
        for index, file in enumerate(files):
            try:
                self._parts.append(Part(file, scratch / str(index), self.warn))
            except Damage as damage:
                self.warn(f"{file.name}: {damage}")
        if not self._parts:
            raise InputError(f"{path}: not a bag that can be read: {'; '.join(self.warnings)}")
        for part in self._parts:
            self.counts.update(part.counts)
        if declared is not None and declared > self.counts.total():
            self.warn(f"{METADATA} counts {declared} messages, but {self.counts.total()} are there")

    def messages(
        self, wanted: Collection[Topic], as_written: bool = False, unread: Collection[Topic] = ()
    ) -> Iterator[Message]:
        failed: Counter[Topic] = Counter()
        for part in self._parts:
            for record in part.records(wanted, as_written):
                if record.topic in unread:
                    yield Message(record.topic, record.time, None)
                elif (content := _decode(record)) is not None:
                    yield Message(record.topic, record.time, content)
                else:
                    failed[record.topic] += 1
        self.warn_of_unsound(failed)

    def _files(self) -> tuple[list[Path], int | None]:
        """The storage files in order, and the number of messages that the metadata declares."""
        names = {file.name for file in self.path.iterdir() if _STORAGE.fullmatch(file.name)}
        # A file that was still being compressed is there twice, and only the original is whole.
        found = sorted(names - {f"{name}.zstd" for name in names}, key=_natural)
        if not found:
            inner = [*self.path.glob(f"*/{METADATA}"), *filter(_is_log, self.path.iterdir())]
            bags = sorted(str(p.parent if p.name == METADATA else p) for p in inner)
            hint = f"; choose one of: {', '.join(bags[:20])}" if bags else ""
            raise InputError(f"{self.path}: not a bag: it holds no .db3 or .mcap file{hint}")
        try:
            described = read_document(self.path / METADATA, 2**24)["rosbag2_bagfile_information"]
            listed = [Path(name).name for name in described["relative_file_paths"]]
            declared = int(described["message_count"])
        except (InputError, KeyError, TypeError, ValueError, OverflowError):
            state = "cannot be read" if (self.path / METADATA).exists() else "is missing"
            self.warn(f"{METADATA} {state}: reading {', '.join(found)} without it")
            return [self.path / name for name in found], None
        plain = {name.removesuffix(".zstd"): name for name in found}
        present = [plain.get(name.removesuffix(".zstd")) for name in listed]
        if missing := [name for name, there in zip(listed, present, strict=True) if not there]:
            self.warn(f"{METADATA} lists files that are missing: {', '.join(missing)}")
        chosen = [name for name in present if name] or found
        if unlisted := [name for name in found if name not in chosen]:
            self.warn(f"{METADATA} does not list, so these are not read: {', '.join(unlisted)}")
        return [self.path / name for name in chosen], declared


def _is_log(path: Path) -> bool:
    return path.suffix in (".bag", ".ulg", ".tlog")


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
    for kind in _DEFINITIONS.keys() - types.types.keys():
        types.register(get_types_from_msg(_DEFINITIONS[kind].replace(", ", "\n"), kind))
    return types
