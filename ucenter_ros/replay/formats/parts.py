"""One storage file of a bag: through its index if that is sound, and else from the front."""

import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from ucenter_ros.errors import InputError
from ucenter_ros.replay.formats import salvage, sqlite
from ucenter_ros.replay.formats.storage import ZSTD_MAGIC, Damage, Record, Records, Topic, zstd

FORMATS = {
    sqlite.SQLITE_MAGIC: "a sqlite3 bag",
    salvage.MCAP_MAGIC: "an MCAP file",
    salvage.ROS1_MAGIC: "a ROS 1 bag",
}
_SCANS = {
    sqlite.SQLITE_MAGIC: sqlite.scan_pages,
    salvage.MCAP_MAGIC: salvage.scan_mcap,
    salvage.ROS1_MAGIC: salvage.scan_ros1,
}


class Part:
    """`scratch` is a folder of its own, for a copy where the file cannot be read as it lies.

    A broken file makes the libraries raise almost anything, so every error counts as damage.
    """

    def __init__(self, path: Path, scratch: Path, warn: Callable[[str], None]) -> None:
        self._name, self._warn = path.name, warn
        try:
            self._path = _readable(path, scratch)
            begins = _beginning(self._path)
        except OSError as error:
            raise InputError(f"{error.filename or scratch}: {error.strerror or error}") from error
        magic = next((magic for magic in _SCANS if begins.startswith(magic)), None)
        if magic is None:
            unknown = "not an MCAP file, a sqlite3 bag or a ROS 1 bag of version 2.0"
            raise Damage(f"it is {unknown if begins else 'empty'}")
        self._magic, self._indexed = magic, True
        try:
            self.counts = self._count()
        except Exception:
            self._indexed = False
            self.counts = Counter(record.topic for record in self._scan())

    def records(self, wanted: Collection[Topic], as_written: bool = False) -> Records:
        """The messages on some topics: by time if there is an index, or else as written."""
        expected, done = sum(self.counts[topic] for topic in wanted), 0
        if expected and self._indexed:
            with suppress(Exception):
                for record in self._read(wanted, as_written):
                    yield record
                    done += 1
        if done < expected:
            # An index may also leave messages out without a word, so it is the count that tells.
            rest = (record for record in self._scan() if record.topic in wanted)
            yield from (record for index, record in enumerate(rest) if index >= done)

    def _count(self) -> Counter[Topic]:
        if self._magic == sqlite.SQLITE_MAGIC:
            return sqlite.count_rows(self._path)
        counts: Counter[Topic] = Counter()
        with self._reader() as reader:
            for connection in reader.connections:
                counts[_topic(connection)] += connection.msgcount
        if not counts:
            raise Damage("its index is empty")
        return counts

    def _read(self, wanted: Collection[Topic], as_written: bool) -> Records:
        if self._magic == sqlite.SQLITE_MAGIC:
            yield from sqlite.read_rows(self._path, wanted, as_written)
            return
        if as_written:
            yield from (r for r in _SCANS[self._magic](self._path) if r.topic in wanted)
            return
        with self._reader() as reader:
            chosen = [
                connection for connection in reader.connections if _topic(connection) in wanted
            ]
            topics = {connection.id: _topic(connection) for connection in chosen}
            for connection, time, data in reader.messages(chosen):
                yield Record(topics[connection.id], time, data)

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        library: Any = rosbag1 if self._magic == salvage.ROS1_MAGIC else rosbag2
        with library.Reader(self._path) as reader:
            yield reader

    def _scan(self) -> Records:
        count, first, last = 0, 0, 0
        try:
            for record in _SCANS[self._magic](self._path):
                count, first, last = count + 1, first if count else record.time, record.time
                yield record
        except Exception as error:
            why = error if isinstance(error, Damage) else "it is corrupt"
            extent = f"its first {(last - first) * 1e-9:.2f} s, {count} messages"
            read = extent if count else "nothing"
            self._warn(f"{self._name}, {FORMATS[self._magic]}: {why}; could read {read}")


def _topic(connection: Any) -> Topic:
    encoding = getattr(connection.ext, "serialization_format", "ros1")
    return Topic(connection.topic, connection.msgtype, encoding)


def _beginning(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(16)


def _readable(path: Path, scratch: Path) -> Path:
    """The file itself; or a copy, decompressed or with its write-ahead log folded in."""
    log = path.with_name(f"{path.name}-wal")
    if _beginning(path).startswith(ZSTD_MAGIC):
        scratch.mkdir()
        copy = scratch / path.stem
        # What was decompressed before a cut is then read like any other file that ends early.
        cut = suppress(EOFError, zstd.ZstdError)
        with zstd.open(path) as source, open(copy, "wb") as target, cut:
            while block := source.read1(2**16):
                target.write(block)
        return copy
    if log.is_file() and log.stat().st_size:
        scratch.mkdir()
        for source_path in (path, log):
            shutil.copyfile(source_path, scratch / source_path.name)
        with suppress(sqlite3.Error):
            sqlite.fold_log(scratch / path.name)
        return scratch / path.name
    return path
