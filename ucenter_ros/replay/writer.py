"""Writing serialised ROS 2 messages as a bag."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from ucenter_ros.errors import InputError


class BagWriter:
    """A new bag, which appears when the `with` block ends without an error.

    It is sqlite3 with version 8 metadata, the newest form that Humble reads without a plugin.
    """

    def __init__(self, folder: str | Path) -> None:
        self._folder = Path(folder)
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> "BagWriter":
        if self._folder.exists():
            raise InputError(f"{self._folder}: cannot write a bag there: it exists")
        with ExitStack() as stack:
            # rosbags makes a URI of the path, so it cannot write where a name holds # or ?.
            self._draft = Path(stack.enter_context(tempfile.TemporaryDirectory()), "flight")
            stack.push(self._publish)
            self._writer = stack.enter_context(Writer(self._draft, version=8))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def write(self, topic: str, kind: str, time: int, data: bytes) -> None:
        """One CDR message of a type such as nav_msgs/msg/Odometry, logged at `time` (ns)."""
        if topic not in self._connections:
            connection = self._writer.add_connection(topic, kind, typestore=self._types)
            self._connections[topic] = connection
        self._writer.write(self._connections[topic], time, data)

    def _publish(self, failed: Any, *_: Any) -> None:
        if not failed:
            try:
                shutil.move(self._draft, self._folder)
            except OSError as error:
                raise InputError(f"{self._folder}: cannot write it: {error.strerror}") from error
