"""Transforms between frames, from tf2 where it is installed."""

import importlib
import importlib.util
from contextlib import suppress
from typing import Any

from rclpy.node import Node
from rclpy.time import Time

from ucenter_ros.control import messages
from ucenter_ros.control.types import Transform


class Frames:
    """Listens to /tf from the first question on.

    Most systems give everything in the odometry's frame, and a busy /tf costs Python dearly.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        installed = importlib.util.find_spec("tf2_ros") is not None
        self._tf2 = importlib.import_module("tf2_ros") if installed else None
        self._listener: Any = None
        self._asked = 0

    def resolve(self, target: str, source: str, stamp: int) -> Transform | None:
        """The transform from `source` to `target` at the stamp, else the latest, else None."""
        if self._tf2 is None:
            self._node.get_logger().warning(
                f"tf2_ros is not installed, so '{source}' cannot be resolved", once=True
            )
            return None
        if self._listener is None:
            self._listener = self._tf2.TransformListener(self._tf2.Buffer(), self._node)
        now = self._node.get_clock().now().nanoseconds
        if now < self._asked:  # a bag has looped, and tf2 would refuse its transforms as old
            self._listener.buffer.clear()
        self._asked = now
        for time in (Time(nanoseconds=max(stamp, 0)), Time()):
            with suppress(self._tf2.TransformException):
                found = self._listener.buffer.lookup_transform(target, source, time)
                return messages.transform(found)
        return None

    def close(self) -> None:
        if self._listener is not None:
            self._listener.unregister()
            self._listener = None
