"""Clouds and depth images read straight from their CDR bytes.

rclpy would copy the points twice more, which for a dense lidar takes longer than a control step.
"""

import struct
from typing import Any

from ucenter_ros.control import messages
from ucenter_ros.world.mapping.ranges import Cloud, Depth


class _Reader:
    """Takes the fields in turn. A buffer that ends before the points raises struct.error."""

    def __init__(self, data: bytes) -> None:
        self._order = "<" if data[1:2] == b"\x01" else ">"
        self._body, self._at = memoryview(data)[4:], 0  # alignment counts from here

    def number(self, code: str = "I") -> Any:
        size = struct.calcsize(code)
        start = self._at + -self._at % size
        self._at = start + size
        return struct.unpack_from(self._order + code, self._body, start)[0]

    def octets(self) -> memoryview:
        size = self.number()
        self._at += size
        return self._body[self._at - size : self._at]

    def text(self) -> str:
        return bytes(self.octets()).rstrip(b"\0").decode(errors="replace")

    def header(self) -> tuple[int, str]:
        return self.number("i") * 10**9 + self.number(), messages.frame_name(self.text())

    def field(self) -> tuple[str, int, int]:
        name, offset, datatype, _ = self.text(), self.number(), self.number("B"), self.number()
        return name, offset, datatype


def read_cloud(data: bytes) -> Cloud:
    """The same as `messages.cloud` of the deserialised message."""
    take = _Reader(data)
    header, height, width = take.header(), take.number(), take.number()
    fields = tuple(take.field() for _ in range(take.number()))
    layout = take.number("?"), take.number(), take.number()
    return Cloud(*header, height, width, fields, *layout, take.octets())


def read_depth(data: bytes) -> Depth:
    """The same as `messages.depth` of the deserialised message."""
    take = _Reader(data)
    header, height, width = take.header(), take.number(), take.number()
    encoding, big_endian, step = take.text(), take.number("?"), take.number()
    return Depth(*header, height, width, encoding, big_endian, step, take.octets())
