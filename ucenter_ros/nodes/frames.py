"""A node's listener to /tf and /tf_static.

The messages wait in their DDS queues and are fetched in bunches, as bytes. An executor that woke
for each message of a busy /tf would take more time than the controller.
"""

import importlib
import importlib.util
import struct
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ucenter_ros.control import messages
from ucenter_ros.world.poses import Transform
from ucenter_ros.world.transforms import Link, TransformBuffer

FETCH_PERIOD = 0.1  # s, while nothing else fetches
_DEPTH = 1000
_PROFILES = {
    "/tf_static": QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    "/tf": QoSProfile(depth=_DEPTH),
}


class _Unscheduled(ReentrantCallbackGroup):
    """No executor waits for its members."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Frames:
    """Listens from its construction on. Call `advance` before each round of look-ups."""

    def __init__(self, node: Node) -> None:
        self._node, self._buffer = node, TransformBuffer()
        self._readers: dict[str, Any] = {}
        if importlib.util.find_spec("tf2_msgs"):
            kind = importlib.import_module("tf2_msgs.msg").TFMessage
            for topic, profile in _PROFILES.items():
                self._readers[topic] = node.create_subscription(
                    kind, topic, lambda _: None, profile, callback_group=_Unscheduled(), raw=True
                )
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(FETCH_PERIOD, self._fetch, clock=steady)

    def advance(self, stamp: int = 0) -> None:
        """Take what has come. `stamp` is the odometry's, in a node that has any."""
        self._buffer.advance(self._node.get_clock().now().nanoseconds, stamp)
        self._fetch()

    def resolve(self, target: str, source: str, stamp: int) -> Transform | None:
        """A Resolver, which logs why it has no answer."""
        found = self._buffer.resolve(target, source, stamp)
        if found is None:
            why = self._buffer.explain(target, source, stamp)
            text = why if self._readers else f"tf2_msgs is not installed, so {why}"
            self._node.get_logger().warning(text, throttle_duration_sec=5.0)
        return found

    def is_fixed(self, frame: str, odometry: str) -> bool:
        """A Fixture."""
        return self._buffer.is_fixed(frame, odometry)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        while self._readers:
            self._node.destroy_subscription(self._readers.popitem()[1])

    def _fetch(self) -> None:
        for topic, reader in self._readers.items():
            with reader.handle:
                for _ in range(_DEPTH):
                    if not (taken := reader.handle.take_message(reader.msg_type, True)):
                        break
                    self._buffer.add(read_links(taken[0]), static=topic == "/tf_static")


def read_links(data: bytes) -> list[Link]:
    """The same as `messages.links` of the deserialised TFMessage. Of broken bytes, none."""
    order, body = "<" if data[1:2] == b"\x01" else ">", data[4:]
    links, at = [], 4

    def name(at: int) -> tuple[str, int]:
        end = at + 4 + struct.unpack_from(f"{order}I", body, at)[0]
        return messages.frame_name(body[at + 4 : end].rstrip(b"\0").decode(errors="replace")), end

    try:
        for _ in range(struct.unpack_from(f"{order}I", body)[0]):
            seconds, nanoseconds = struct.unpack_from(f"{order}iI", body, at)
            parent, at = name(at + 8)
            child, at = name((at + 3) & ~3)
            at = (at + 7) & ~7
            *position, x, y, z, w = struct.unpack_from(f"{order}7d", body, at)
            pose = tuple(position), (w, x, y, z)
            links.append(Link(seconds * 10**9 + nanoseconds, parent, child, pose))
            at += 56
    except struct.error:
        return []
    return links
