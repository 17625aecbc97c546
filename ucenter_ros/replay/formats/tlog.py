"""A MAVLink telemetry log: each packet after its time of arrival, in big-endian microseconds."""

import math
import re
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ucenter_ros.errors import InputError
from ucenter_ros.replay.formats.storage import Message, Recording, Topic

ENCODING = "mavlink"
_TIME = 8  # bytes
_V1, _V2 = 0xFE, 0xFD
_LONGEST = _TIME + 280
# A time before the year 4000, and the first bytes of a packet of either version.
_ENTRY = re.compile(rb"\x00.{7}(\xfe.{5}|\xfd.[\x00\x01].{7})", re.DOTALL)
_AUTOPILOT = 1  # its component id


def recognises(begins: bytes) -> bool:
    """Whether a file starts with an entry, or soon has four in a row."""
    for found in _ENTRY.finditer(begins):
        at, count = found.start(), 0
        while _ENTRY.match(begins, at):
            at, count = at + _size(begins, at), count + 1
        if count >= 4 or not found.start() and at + _TIME + 10 > len(begins):
            return True
    return False


class TelemetryLog(Recording):
    """A topic is SYSTEM/MESSAGE for an autopilot, and SYSTEM.COMPONENT/MESSAGE for any other."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._dialect = self.library("pymavlink.dialects.v20.ardupilotmega")
        self._decoder = self._dialect.MAVLink(None)
        self._topics: dict[tuple[int, int, int], Topic] = {}
        for topic, _, packet in self._packets():
            self.counts[topic] += 1
            if topic.kind == "PARAM_VALUE" and "." not in topic.name:
                self._note_parameter(self._decoder.decode(bytearray(packet)))
        if not self.counts:
            why = "; ".join(self.warnings)
            raise InputError(f"{path}: a MAVLink telemetry log with no sound packet: {why}")

    def messages(
        self, wanted: Collection[Topic], as_written: bool = False, unread: Collection[Topic] = ()
    ) -> Iterator[Message]:
        failed: Counter[Topic] = Counter()
        for topic, time, packet in self._packets():
            if topic in wanted:
                try:
                    content = self._decoder.decode(bytearray(packet))
                except self._dialect.MAVError:
                    failed[topic] += 1
                else:
                    yield Message(topic, time, content)
        self.warn_of_unsound(failed)

    def _note_parameter(self, message: Any) -> None:
        real = message.param_type == self._dialect.MAV_PARAM_TYPE_REAL32
        if real and math.isfinite(message.param_value) and len(self.parameters) < 10_000:
            self.parameters[message.param_id] = message.param_value

    def _packets(self) -> Iterator[tuple[Topic, int, bytes]]:
        """Those of the messages that we know, whose checksums are right."""
        with open(self.path, "rb") as file:
            window = _Window(file)
            while data := window.fill():
                at = window.at
                size = _size(data, at) if _ENTRY.match(data, at) else 0
                if len(data) - at < max(size, _TIME + 8):
                    self.warn(f"{self.path.name}: a MAVLink telemetry log that ends early")
                    return
                packet = data[at + _TIME : at + size]
                topic = self._topic(packet) if size else None
                if topic:
                    yield topic, 1000 * int.from_bytes(data[at : at + _TIME], "big"), packet
                if topic or size and (at + size == len(data) or _ENTRY.match(data, at + size)):
                    window.at += size
                else:
                    text = f"a MAVLink telemetry log that is corrupt at byte {window.offset + at}"
                    self.warn(f"{self.path.name}: {text}", once="tlog")
                    found = _ENTRY.search(data, at + 1)
                    window.at = found.start() if found else max(len(data) - _TIME - 9, at + 1)

    def _topic(self, packet: bytes) -> Topic | None:
        if packet[0] == _V2:
            key, end = (packet[5], packet[6], int.from_bytes(packet[7:10], "little")), 10
        else:
            key, end = (packet[3], packet[4], packet[5]), 6
        system, component, number = key
        kind, end = self._dialect.mavlink_map.get(number), end + packet[1]
        if kind is None:
            return None
        checksum = self._dialect.x25crc(packet[1:end] + bytes([kind.crc_extra])).crc
        if checksum != struct.unpack_from("<H", packet, end)[0]:
            if key in self._topics:  # else it is a message of another dialect
                text = f"a {kind.msgname} has a wrong checksum"
                self.warn(f"{self.path.name}: {text}, and is left out", once="checksum")
            return None
        if key not in self._topics:
            sender = system if component == _AUTOPILOT else f"{system}.{component}"
            self._topics[key] = Topic(f"{sender}/{kind.msgname}", kind.msgname, ENCODING)
        return self._topics[key]


def _size(data: bytes, at: int) -> int:
    """Of the entry that begins at an offset."""
    version, length, flags = data[at + _TIME : at + _TIME + 3]
    return _TIME + length + (8 if version == _V1 else 12 + 13 * (flags & 1))


class _Window:
    """A part of a file, which from `at` on holds two whole entries, or all that is left."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._data = file, b""
        self.at = self.offset = 0

    def fill(self) -> bytes:
        if len(self._data) - self.at < 2 * _LONGEST:
            self._data = self._data[self.at :] + self._file.read(2**16)
            self.offset, self.at = self.offset + self.at, 0
        return self._data
