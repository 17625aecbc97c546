"""Memory of a replay: on a bag, on one ten times as long, and on one full of camera images.

    python benchmarks/replay_memory.py out/demo/bag

Each is replayed in a process of its own, whose resident memory is read at every step. The peak of
the whole process would show nothing, because compiling sets it.
"""

import argparse
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ucenter_ros.cli.table import format_table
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


def rewrite(source: Path, target: Path, storage: str, repeats: int, camera: bool) -> None:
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


def measure(bag: Path) -> tuple[float, float, float]:
    """The bag's seconds, and resident MB at the first step and at most."""
    first = most = 0.0

    def watch(_: object) -> None:
        nonlocal first, most
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        most = max(most, pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
        first = first or most

    return replay(bag, out=bag.with_suffix(".csv"), watch=watch).duration, first, most


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("bag", type=Path, help="a ROS 2 bag, such as the demo's")
    source = parser.parse_args().bag
    cases = [
        ("warming the cache", "SQLITE3", 1, False),
        ("as it is", "SQLITE3", 1, False),
        ("ten times as long", "SQLITE3", 10, False),
        ("with a camera", "SQLITE3", 1, True),
        ("with a camera", "MCAP", 1, True),
    ]
    rows = []
    for name, storage, repeats, camera in cases:
        fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        with tempfile.TemporaryDirectory() as folder, fresh:
            bag = Path(folder, "bag")
            rewrite(source, bag, storage, repeats, camera)
            size = sum(file.stat().st_size for file in bag.iterdir()) / 1e6
            seconds, first, most = fresh.submit(measure, bag).result()
        figures = {"seconds": seconds, "MB on disk": size, "MB at first": first, "MB at most": most}
        rows.append(
            {"bag": f"{name}, {storage.lower()}"} | {k: f"{v:.0f}" for k, v in figures.items()}
        )
    print(format_table(rows[1:]))


if __name__ == "__main__":
    main()
