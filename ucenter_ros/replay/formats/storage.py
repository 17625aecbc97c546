"""What the readers of all formats share."""

import importlib
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ucenter_ros.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = [
    "MAX_RECORD",
    "ZSTD_MAGIC",
    "Damage",
    "Message",
    "Record",
    "Recording",
    "Records",
    "Topic",
    "zstd",
]

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_RECORD = 2**30  # bytes in one message or chunk; a larger length is damage


class Topic(NamedTuple):
    """In a bag, `kind` is a type in ROS 2's spelling, and we can read `encoding` cdr and ros1."""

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


class Message(NamedTuple):
    """One decoded message, and when it was logged (ns)."""

    topic: Topic
    time: int
    content: Any


class Recording(ABC):
    """`counts` has the messages on each topic. `warnings` grows as damage is found."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts: Counter[Topic] = Counter()
        self.parameters: dict[str, float] = {}  # the autopilot's
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._warned: set[str] = set()

    @abstractmethod
    def messages(
        self, wanted: Collection[Topic], as_written: bool = False, unread: Collection[Topic] = ()
    ) -> Iterator[Message]:
        """The messages on some topics. One that cannot be decoded is left out.

        A bag's come by their times of logging, unless they are asked for `as_written`. Those on
        the `unread` ones of the topics need not be decoded.
        """

    def library(self, module: str) -> Any:
        """Import a format's own library, which a colcon workspace may lack."""
        try:
            return importlib.import_module(module)
        except ModuleNotFoundError as error:
            needed = module.partition(".")[0]
            raise InputError(f"{self.path}: to read it, run: pip install {needed}") from error

    def warn(self, text: str, once: str = "") -> None:
        """Note damage. Of the warnings with one key `once`, only the first is kept."""
        if (once or text) not in self._warned:
            self._warned.add(once or text)
            self.warnings.append(text)

    def warn_of_unsound(self, failed: Counter[Topic]) -> None:
        for topic, count in failed.items():
            self.warn(f"{topic.name}: left out {count} messages that are not a sound {topic.kind}")
