"""PX4's ULog. pyulog reads its definitions. The data are streamed here, since it holds them all."""

import contextlib
import io
import re
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

from ucenter_ros.errors import InputError
from ucenter_ros.replay.formats.storage import Message, Recording, Topic

MAGIC = b"ULog\x01\x12\x35"
ENCODING = "ulog"
_HEADER_SIZE = 16
_MAX_DEFINITIONS = 2**24  # bytes; PX4 writes about 0.1 MiB
_MAX_LENGTH = 1000  # of an array
_SYNC = b"\x2f\x73\x13\x20\x25\x0c\xbb\x12"
_FLAGS, _SUBSCRIPTION, _DATA, _DROPOUT = b"BADO"
_DEFINITIONS = b"BFIMPQ"
_CODES = {
    "int8_t": "b", "uint8_t": "B", "int16_t": "h", "uint16_t": "H", "int32_t": "i",
    "uint32_t": "I", "int64_t": "q", "uint64_t": "Q", "float": "f", "double": "d", "bool": "?",
    "char": "b",
}  # fmt: skip


class Ulog(Recording):
    """A topic's kind is its uORB name. Its rows have the fields of the px4_msgs type."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._end = path.stat().st_size
        with open(path, "rb") as file:
            header = self._definitions(file)
        self._formats = header.message_formats
        self.parameters = dict(header.initial_parameters)
        self._lost = 0  # ms
        self.counts = Counter(topic for topic, _ in self._rows())
        if self._lost:
            self.notes.append(f"the autopilot's logger dropped {self._lost / 1e3:.2f} s")
        if not self.counts:
            raise InputError(f"{path}: a ULog with no data: {'; '.join(self.warnings) or 'empty'}")

    def has(self, topic: Topic, fields: str) -> bool:
        """Whether its rows have these fields, written as in "x q[4]"."""
        return set(fields.split()) <= _Layout(self._formats[topic.kind].fields).fields

    def messages(
        self, wanted: Collection[Topic], as_written: bool = False, unread: Collection[Topic] = ()
    ) -> Iterator[Message]:
        layouts = {topic: _Layout(self._formats[topic.kind].fields) for topic in wanted}
        failed: Counter[Topic] = Counter()
        for topic, data in self._rows():
            if topic in layouts:
                if row := layouts[topic].row(data):
                    yield Message(topic, int(row.timestamp) * 1000, row)
                else:
                    failed[topic] += 1
        self.warn_of_unsound(failed)

    def _definitions(self, file: BinaryIO) -> Any:
        self._start = len(file.read(_HEADER_SIZE))
        while self._start < _MAX_DEFINITIONS and len(head := file.read(3)) == 3:
            size, kind = struct.unpack("<HB", head)
            if kind not in _DEFINITIONS or len(body := file.read(size)) < size:
                break
            if kind == _FLAGS and size >= 24 and body[8] & 1:  # a crash dump follows the flight
                self._end = min(self._end, int.from_bytes(body[16:24], "little") or self._end)
            self._start += 3 + size
        file.seek(0)
        pyulog = self.library("pyulog")
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # where pyulog complains
                return pyulog.ULog(io.BytesIO(file.read(self._start)))
        except Exception as error:  # its types differ between releases
            raise InputError(f"{self.path}: a ULog whose header cannot be read: {error}") from error

    def _rows(self) -> Iterator[tuple[Topic, bytes]]:
        topics: dict[bytes, Topic] = {}
        self._lost = 0
        for kind, body in self._records():
            if kind == _DATA and (topic := topics.get(body[:2])):
                yield topic, body
            elif kind == _SUBSCRIPTION:
                name = body[3:].decode(errors="replace")
                if name in self._formats:
                    topics[body[1:3]] = Topic(
                        f"{name}_{body[0]}" if body[0] else name, name, ENCODING
                    )
            elif kind == _DROPOUT:
                self._lost += int.from_bytes(body[:2], "little")

    def _records(self) -> Iterator[tuple[int, bytes]]:
        """Each record's type and body. Past damage it goes on from the next mark."""
        with open(self.path, "rb") as file:
            at = file.seek(self._start)
            while at < self._end:
                head = file.read(3)
                size = int.from_bytes(head[:2], "little")
                if len(head) == 3 and not (size and head[2:].isupper()):
                    self.warn(f"{self.path.name}: a ULog that is corrupt at byte {at}", once="ulog")
                    at = _after_sync(file, at)
                elif at + 3 + size > self._end:
                    if self._end == self.path.stat().st_size:
                        self.warn(f"{self.path.name}: a ULog that ends early, at byte {self._end}")
                    return
                else:
                    yield head[2], file.read(size)
                    at += 3 + size


def _after_sync(file: BinaryIO, at: int) -> int:
    """Seek past the next mark that the logger leaves for this purpose, or else to the end."""
    file.seek(at)
    while len(block := file.read(2**16)) > len(_SYNC):
        if found := re.search(re.escape(_SYNC), block):
            return file.seek(at + found.end())
        at = file.seek(at + len(block) - len(_SYNC))
    return file.seek(0, io.SEEK_END)


class _Layout:
    """A topic's fields up to the first nested one, which none of those that we read has."""

    def __init__(self, fields: list[tuple[str, int, str]]) -> None:
        codes, count = "<2x", 0
        self._places: dict[str, int | slice] = {}
        self.fields: set[str] = set()
        while fields and fields[-1][2].startswith("_padding"):  # which is not logged
            fields = fields[:-1]
        for kind, length, name in fields:
            if kind not in _CODES or length > _MAX_LENGTH:
                break
            codes += f"{length or 1}{_CODES[kind]}"
            self._places[name] = slice(count, count + length) if length else count
            self.fields.add(f"{name}[{length}]" if length else name)
            count += length or 1
        self._struct = struct.Struct(codes)

    def row(self, data: bytes) -> Any:
        if len(data) < self._struct.size or "timestamp" not in self.fields:
            return None
        values = self._struct.unpack_from(data)
        return SimpleNamespace(**{name: values[place] for name, place in self._places.items()})
