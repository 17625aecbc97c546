"""Memory of a replay: on each recording, and on the same played ten times in a loop.

    python benchmarks/replay_memory.py out/demo/bag --camera
    python benchmarks/replay_memory.py flight.ulg flight.tlog ros1.bag --rate 10

Each is replayed in a process of its own, whose resident memory is read at every step. The peak of
the whole process would show nothing, because compiling sets it.
"""

import argparse
import multiprocessing
import os
import struct
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from rosbags import rosbag1
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ucenter_ros.cli.table import format_table
from ucenter_ros.control.settings import Settings
from ucenter_ros.parameters.declare import updated
from ucenter_ros.replay import replay

TYPES = get_typestore(Stores.ROS2_JAZZY)
IMAGE = "sensor_msgs/msg/Image"
CAMERA_PERIOD = 10**9 // 30


def frame() -> bytes:
    """A 720p colour image of noise."""
    kinds = TYPES.types
    header = kinds["std_msgs/msg/Header"](kinds["builtin_interfaces/msg/Time"](0, 0), "camera")
    pixels = np.random.default_rng(0).integers(0, 256, 720 * 1280 * 3, np.uint8)
    image = kinds[IMAGE](header, 720, 1280, "rgb8", 0, 1280 * 3, pixels)
    return bytes(TYPES.serialize_cdr(image, IMAGE))


def rewrite(source: Path, target: Path, repeats: int, storage: str, camera: bool) -> None:
    """The bag played `repeats` times in a loop, beside a 30 Hz camera if asked."""
    writer = Writer(target, version=8, storage_plugin=StoragePlugin[storage])
    with Reader(source) as reader, writer:
        topics = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=TYPES)
            for c in reader.connections
        }
        images, image, due = writer.add_connection("/camera", IMAGE, typestore=TYPES), frame(), 0
        for lap in range(repeats):
            for connection, time, data in reader.messages():
                time += lap * reader.duration
                writer.write(topics[connection.id], time, data)
                if camera and time >= due:
                    writer.write(images, time, image)
                    due = max(due, time - CAMERA_PERIOD) + CAMERA_PERIOD


def repeat_ros1(source: Path, target: Path, repeats: int) -> None:
    with rosbag1.Reader(source) as reader, rosbag1.Writer(target) as writer:
        topics = {
            c.id: writer.add_connection(c.topic, c.msgtype, msgdef=c.msgdef.data, md5sum=c.digest)
            for c in reader.connections
        }
        for lap in range(repeats):
            for connection, time, data in reader.messages():
                writer.write(topics[connection.id], time + lap * reader.duration, data)


def repeat_log(source: Path, target: Path, repeats: int) -> None:
    """A telemetry log whole, or a ULog from its first subscription on."""
    data, start = source.read_bytes(), 0
    if source.suffix == ".ulg":
        start = 16
        while data[start + 2] != ord("A"):
            start += 3 + struct.unpack_from("<H", data, start)[0]
    target.write_bytes(data[:start] + data[start:] * repeats)


def forms(source: Path, camera: bool) -> Iterator[tuple[str, Callable[[Path, int], None], int]]:
    """A name, what writes it with a number of repeats, and the most of those."""
    if source.is_file():
        yield "", partial(repeat_ros1 if source.suffix == ".bag" else repeat_log, source), 10
        return
    for storage in ("SQLITE3", "MCAP"):
        yield storage.lower(), partial(rewrite, source, storage=storage, camera=False), 10
        if camera:
            filmed = partial(rewrite, source, storage=storage, camera=True)
            yield f"{storage.lower()}, with a camera", filmed, 1


def measure(bag: Path, rate: float) -> tuple[float, float, float]:
    """The number of states, and resident MB at the first step and at most."""
    first = most = 0.0

    def watch(_: object) -> None:
        nonlocal first, most
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        most = max(most, pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
        first = first or most

    settings = updated(Settings(), {"supervisor.max_rate": rate})
    summary = replay(bag, settings, out=bag.parent / "commands.csv", watch=watch)
    return summary.odometry, first, most


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("recordings", type=Path, nargs="+", help="bags, .ulg or .tlog files")
    parser.add_argument("--camera", action="store_true", help="also add images to a ROS 2 bag")
    parser.add_argument("--rate", type=float, default=100.0, help="of the steps, in Hz")
    args, rows = parser.parse_args(), []
    cases = [
        (source, name, write, repeats)
        for source in args.recordings
        for name, write, most in forms(source, args.camera)
        for repeats in sorted({1, most})
    ]
    for source, name, write, repeats in cases[:1] + cases:  # the first warms the cache
        fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        with tempfile.TemporaryDirectory() as folder, fresh:
            write(bag := Path(folder, source.name), repeats)
            size = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e6
            states, first, most = fresh.submit(measure, bag, args.rate).result()
        figures = {"states": states, "MB on disk": size, "MB at first": first, "MB at most": most}
        label = {"recording": f"{source.name} {name}", "repeats": str(repeats)}
        rows.append(label | {key: f"{value:.0f}" for key, value in figures.items()})
    print(format_table(rows[1:]))


if __name__ == "__main__":
    main()
