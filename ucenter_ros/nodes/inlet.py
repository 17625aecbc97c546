"""A subscription for messages that must not be lost, whatever their publishers' QoS.

No one profile will do. A reliable reader hears no best-effort writer, a best-effort reader drops
edits that a reliable writer would have sent again, and only a transient-local reader gets what
was latched before it came. So the readers follow the publishers that there are.
"""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

TWIN_SECONDS = 1.0


class Inlet:
    """Hands each message on `topic` to `callback` once. Call `adapt` a few times a second.

    `read` makes the message from its bytes, in place of rclpy. Of a `stream`, what was latched
    before is not wanted.
    """

    def __init__(
        self, node: Node, kind: Any, topic: str, callback: Callable[[Any], None], depth: int,
        read: Callable[[bytes], Any] | None = None, stream: bool = False,
    ) -> None:  # fmt: skip
        self._read = read or (lambda data: deserialize_message(data, kind))
        self._node, self._kind, self._topic, self._callback = node, kind, topic, callback
        self._stream = stream
        self._profiles = {
            "reliable": QoSProfile(depth=depth),
            "best effort": QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT),
            "latched": QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL),
        }
        self._readers: dict[str, Any] = {}
        self._heard: deque[tuple[float, str, int]] = deque(maxlen=depth)
        self._spoke: dict[str, float] = {}  # when each reader last brought a message
        self.adapt()

    def adapt(self) -> None:
        """Open and close readers to suit the present publishers."""
        offers = [p.qos_profile for p in self._node.get_publishers_info_by_topic(self._topic)]
        reliable = [qos for qos in offers if qos.reliability != ReliabilityPolicy.BEST_EFFORT]
        wanted = {"reliable" if len(reliable) == len(offers) else "best effort"}
        latching = any(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in reliable)
        if latching and not self._stream:
            wanted.add("latched")
        for name in wanted - set(self._readers):
            if name == "best effort":
                self._node.get_logger().info(f"{self._topic}: now listening best-effort")
            self._readers[name] = self._node.create_subscription(
                self._kind, self._topic, partial(self._take, name), self._profiles[name], raw=True
            )
        # The latched reader stays: a new one would be sent the old messages again.
        for name in set(self._readers) - wanted - {"latched"}:
            self._node.destroy_subscription(self._readers.pop(name))

    def close(self) -> None:
        while self._readers:
            self._node.destroy_subscription(self._readers.popitem()[1])

    def _take(self, reader: str, data: bytes) -> None:
        if self._stream or self._is_new(reader, data):
            self._callback(self._read(data))

    def _is_new(self, reader: str, data: bytes) -> bool:
        """A latching publisher reaches two readers: drop the second copy.

        Unless this reader has since brought an older message, which must not have the last word.
        """
        now, digest = time.monotonic(), hash(data)
        while self._heard and self._heard[0][0] < now - TWIN_SECONDS:
            self._heard.popleft()
        twin = next((h for h in self._heard if h[2] == digest and h[1] != reader), None)
        if twin:
            self._heard.remove(twin)
            if self._spoke.get(reader, 0.0) < twin[0]:
                return False
        else:
            self._heard.append((now, reader, digest))
        self._spoke[reader] = now
        return True
