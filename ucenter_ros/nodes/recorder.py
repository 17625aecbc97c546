"""Listening to a simulated flight. Messages stay serialised until it is over, to spare the CPU."""

import struct
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped, PoseStamped, TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from ucenter_ros.replay.writer import BagWriter

TRUTH = "ucenter_sim/truth"
TOPICS = {
    "odom": Odometry,
    "obstacles": MarkerArray,
    "goal": PoseStamped,
    "cmd_wrench": WrenchStamped,
    "cmd_rates": TwistStamped,
    "diagnostics": DiagnosticArray,
    "ucenter_mpc/tube": MarkerArray,
    "ucenter_mpc/disturbance": AccelStamped,
    "ucenter_sim/wind": AccelStamped,
    TRUTH: Odometry,
}


class Entry(NamedTuple):
    """One message, with its time of arrival on ROS's clock (ns) and on the mission's (s)."""

    arrival: int
    elapsed: float
    data: bytes


def header_stamp(data: bytes) -> int:
    """The stamp of a serialised message that begins with a header, after CDR's four bytes."""
    seconds, nanoseconds = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return int(seconds * 1_000_000_000 + nanoseconds)


class Recorder:
    """Keeps every message of TOPICS. In lockstep, ROS's clock is read from the odometry."""

    def __init__(self, node: Node, lockstep: bool) -> None:
        self.elapsed = 0.0
        self.entries: dict[str, list[Entry]] = {topic: [] for topic in TOPICS}
        self._node, self._lockstep, self._simulated = node, lockstep, 0
        for topic, kind in TOPICS.items():
            node.create_subscription(kind, topic, partial(self._take, topic), 1000, raw=True)

    def connected(self) -> bool:
        """Whether every input has been heard, and every other publisher found."""
        heard = all(self.entries[topic] for topic in ("odom", "obstacles", "goal"))
        namespace = self._node.get_namespace()
        return heard and all(self._node.count_publishers(f"{namespace}/{t}") for t in TOPICS)

    def read(self, topic: str, entry: Entry) -> Any:
        return deserialize_message(entry.data, TOPICS[topic])

    def write_bag(self, folder: Path) -> None:
        """Everything but the truth, whose stamps are on the mission's clock."""
        rows = [(e, topic) for topic in TOPICS if topic != TRUTH for e in self.entries[topic]]
        with BagWriter(folder) as bag:
            for entry, topic in sorted(rows, key=lambda row: row[0].arrival):
                kind = TOPICS[topic]
                name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
                bag.write(f"/{topic}", name, entry.arrival, entry.data)

    def _take(self, topic: str, data: bytes) -> None:
        if topic == TRUTH:
            self.elapsed = header_stamp(data) * 1e-9
        elif self._lockstep and topic in ("odom", "cmd_wrench", "cmd_rates"):
            self._simulated = max(self._simulated, header_stamp(data))
        arrival = self._simulated if self._lockstep else time.time_ns()
        if arrival:
            self.entries[topic].append(Entry(arrival, self.elapsed, data))
