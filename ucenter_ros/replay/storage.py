"""What the readers of the three storage formats share."""

import sys
from collections.abc import Iterator
from typing import NamedTuple

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["MAX_RECORD", "ZSTD_MAGIC", "Damage", "Record", "Records", "Topic", "zstd"]

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_RECORD = 2**30  # bytes in one message or chunk; a larger length is damage


class Topic(NamedTuple):
    """`kind` is a type in ROS 2's spelling. `encoding` is cdr, ros1, or one that we cannot read."""

    name: str
    kind: str
    encoding: str


class Record(NamedTuple):
    """One serialised message, and when it was logged (ns)."""

    topic: Topic
    time: int
    data: bytes


Records = Iterator[Record]


class Damage(Exception):
    """A file ends early, or cannot be read any further."""
