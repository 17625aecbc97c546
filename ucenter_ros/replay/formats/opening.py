"""Telling a recording's format from its first bytes, whatever its name."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ucenter_ros.errors import InputError
from ucenter_ros.replay.formats import tlog, ulog
from ucenter_ros.replay.formats.bag import METADATA, Bag
from ucenter_ros.replay.formats.parts import FORMATS
from ucenter_ros.replay.formats.storage import ZSTD_MAGIC, Recording

_READABLE = "a ROS 2 or ROS 1 bag, a ULog or a MAVLink telemetry log"
_OURS = {**FORMATS, ZSTD_MAGIC: "a bag compressed with zstd", ulog.MAGIC: "a ULog"}
_FOREIGN = {
    rb"\xa3\x95\x80|FMT, ?128": "an ArduPilot DataFlash log: use the flight's .tlog",
    rb"H Product:Blackbox": "a Betaflight or INAV blackbox log",
    rb"ULogEnc": "an encrypted ULog: decrypt it first",
    rb"#ROS(BAG|RECORD) V1": "a ROS 1 bag older than version 2.0: convert it with `rosbag fix`",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the file itself with `git lfs pull`",
    rb"PK\x03\x04": "a zip archive: unpack it first",
    rb"\x1f\x8b": "a gzip file: unpack it first",
    rb"BZh[1-9]": "a bzip2 file: unpack it first",
    rb"\xfd7zXZ": "an xz file: unpack it first",
    rb"7z\xbc\xaf": "a 7z archive: unpack it first",
    rb".{257}ustar": "a tar archive: unpack it first",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a": "a packet capture",
    rb"\x89HDF": "an HDF5 file",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"MATLAB": "a MATLAB file",
    rb"(?i)\s*<(!doctype html|html)": "a web page, as a failed download leaves",
    rb"\xfd.[\x00\x01]\x00": "a MAVLink stream with no times of logging: use the .tlog",
    rb"(\xef\xbb\xbf)?([^\x00-\x1f,;]*[,;]){3}[^\x00\n]*\n": "a table of text (CSV)",
    rb"[^\x00-\x08\x0e-\x1f]*\Z|\xff\xfe|\xfe\xff": "text",
    rb"\x00*\Z": "zeros at its start, as after a loss of power",
}


@contextmanager
def open_recording(path: str | Path) -> Iterator[Recording]:
    """A bag's folder or one of its files, a ULog, or a telemetry log."""
    given = Path(path)
    if log := _log(given):
        yield log
        return
    with tempfile.TemporaryDirectory(prefix="ucenter_replay_") as scratch:
        yield Bag(given, Path(scratch))


def _log(path: Path) -> Recording | None:
    """An autopilot's log, or None for what may be a bag."""
    try:
        if path.name == METADATA or not path.is_file():
            return None
        with open(path, "rb") as file:
            begins = file.read(4096)
        if begins.startswith(ulog.MAGIC):
            return ulog.Ulog(path)
        if begins.startswith(tuple(_OURS)):
            return None
        if tlog.recognises(begins):
            return tlog.TelemetryLog(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    raise InputError(f"{path}: {_refusal(begins)}")


def _refusal(begins: bytes) -> str:
    if not begins:
        return "the file is empty"
    for magic, name in _OURS.items():
        if len(begins) > 2 and magic.startswith(begins):
            return f"{name} that ends after {len(begins)} bytes"
    for pattern, name in _FOREIGN.items():
        if re.match(pattern, begins, re.DOTALL):
            return f"not {_READABLE}, but {name}"
    return f"not {_READABLE}"
