"""MCAP files and ROS 1 bags, read from the front for as long as they make sense.

A recorder writes the index last, and rosbags needs it. These readers do not.
"""

import bz2
import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame

from ucenter_ros.replay.formats.storage import MAX_RECORD, Damage, Record, Records, Topic, zstd

MCAP_MAGIC, ROS1_MAGIC = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"
_DECOMPRESSORS = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}


def scan_mcap(path: Path) -> Records:
    """Every message, in the order written. Raises Damage unless the file ends as it should."""
    kinds: dict[int, str] = {}
    topics: dict[int, Topic] = {}
    with open(path, "rb") as file:
        file.seek(len(MCAP_MAGIC))
        for op, body in _mcap_records(file):
            if op == 0x03:  # schema
                key = _number(body, "<H")
                kinds[key] = _sized(body).decode()
            elif op == 0x04:  # channel
                key, kind = _number(body, "<H"), kinds.get(_number(body, "<H"), "unknown")
                topics[key] = Topic(_sized(body).decode(), kind, _sized(body).decode())
            elif op == 0x05:  # message
                key, _, time, _ = struct.unpack("<HIQQ", _exactly(body, 22))
                yield Record(topics[key], time, body.read())
            elif op == 0x02:  # footer
                return
    raise Damage("it ends early")


def _mcap_records(file: BinaryIO, chunks: bool = True) -> Iterator[tuple[int, BinaryIO]]:
    while op := file.read(1):
        size = _number(file, "<Q")
        if op == b"\0":
            raise Damage("it holds zeros where a record should be")
        if op != b"\x06" or not chunks:
            yield op[0], io.BytesIO(_exactly(file, size))
            continue
        body = io.BytesIO(file.read(min(size, MAX_RECORD)))
        _, _, whole, checksum = struct.unpack("<QQQI", _exactly(body, 28))
        compression, length = _sized(body), _number(body, "<Q")
        inner = _inflate(compression, body.read(min(length, MAX_RECORD)))
        if len(inner) == whole and checksum not in (0, zlib.crc32(inner)):
            raise Damage("a chunk's checksum is wrong")
        yield from _mcap_records(io.BytesIO(inner), chunks=False)


def scan_ros1(path: Path) -> Records:
    """Every message, in the order written. Only a bag without a sound index needs this."""
    topics: dict[bytes, Topic] = {}
    with open(path, "rb") as file:
        file.seek(len(ROS1_MAGIC))
        for header, data in _ros1_records(file):
            if header[b"op"] == b"\x07":  # connection
                kind = _fields(data)[b"type"].decode().replace("/", "/msg/", 1)
                topics[header[b"conn"]] = Topic(header[b"topic"].decode(), kind, "ros1")
            elif header[b"op"] == b"\x02":  # message
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield Record(topics[header[b"conn"]], seconds * 10**9 + nanoseconds, data)
    raise Damage("it has no index")


def _ros1_records(
    file: BinaryIO, chunks: bool = True
) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while file.read(1):
        file.seek(-1, io.SEEK_CUR)
        header = _fields(_sized(file))
        if header.get(b"op") == b"\x05" and chunks:
            size = _number(file, "<I") or MAX_RECORD  # zero in the chunk that was still open
            inner = _inflate(header[b"compression"], file.read(min(size, MAX_RECORD)))
            yield from _ros1_records(io.BytesIO(inner), chunks=False)
        elif b"op" in header:
            yield header, _sized(file)
        else:
            raise Damage("it holds no record where one should be")


def _fields(data: bytes) -> dict[bytes, bytes]:
    source, fields = io.BytesIO(data), {}
    while source.tell() < len(data):
        name, _, value = _sized(source).partition(b"=")
        fields[name] = value
    return fields


def _inflate(compression: bytes, data: bytes) -> bytes:
    """As much as there is of a chunk, which may have been cut."""
    if compression in (b"", b"none"):
        return data
    if compression not in _DECOMPRESSORS:
        raise Damage(f"it has the unknown compression {compression[:20]!r}")
    decompressor, parts, size = _DECOMPRESSORS[compression](), [], 0
    for start in range(0, len(data), 4096):
        parts.append(decompressor.decompress(data[start : start + 4096]))
        if (size := size + len(parts[-1])) > MAX_RECORD:
            raise Damage("a chunk is larger than 1 GiB")
        if decompressor.eof:
            break
    return b"".join(parts)


def _exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(size) if size <= MAX_RECORD else b""
    if len(data) != size:
        raise Damage("it ends early")
    return data


def _number(file: BinaryIO, form: str) -> int:
    return int(struct.unpack(form, _exactly(file, struct.calcsize(form)))[0])


def _sized(file: BinaryIO) -> bytes:
    return _exactly(file, _number(file, "<I"))
