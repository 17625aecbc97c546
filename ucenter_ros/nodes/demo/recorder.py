"""Listening to a simulated flight, with as little of the CPU as will do.

Messages wait in their DDS queues, are fetched in bunches, and stay serialised until the flight is
over. An executor that woke for each of them would take a third of a core from the flight.
"""

import struct
from bisect import bisect_right
from pathlib import Path
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped, PoseStamped, TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as Route
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2, TimeReference
from std_msgs.msg import Float64MultiArray, String
from visualization_msgs.msg import MarkerArray

from ucenter_ros.replay.writer import BagWriter
from ucenter_ros.sim.missions import Mission

TRUTH = "ucenter_sim/truth"
TOPICS = {
    "odom": Odometry,
    "obstacles": MarkerArray,
    "goal": PoseStamped,
    "cmd_wrench": WrenchStamped,
    "cmd_rates": TwistStamped,
    "diagnostics": DiagnosticArray,
    "ucenter_mpc/latency": TimeReference,
    "ucenter_mpc/errands": Float64MultiArray,
    "ucenter_mpc/request": String,
    "ucenter_mpc/tube": MarkerArray,
    "ucenter_mpc/disturbance": AccelStamped,
    "ucenter_sim/wind": AccelStamped,
    TRUTH: Odometry,
}
MAP, ROUTE = "ucenter_mpc/map", "ucenter_mpc/route"
PICTURES = {ROUTE: Route, MAP: PointCloud2}  # of the map, only the last is kept
_FOR_DISPLAY = MAP, ROUTE, "ucenter_mpc/tube"
FETCH_PERIOD = 0.1


class Entry(NamedTuple):
    """One message, and when it was published, in nanoseconds on the system's clock."""

    sent: int
    data: bytes

    @property
    def stamp(self) -> int:
        """The stamp of a message that begins with a header, after CDR's four bytes."""
        seconds, nanoseconds = struct.unpack_from("<iI" if self.data[1] else ">iI", self.data, 4)
        return int(seconds * 1_000_000_000 + nanoseconds)


class Recorder:
    """Keeps every message of TOPICS in the namespace of `owner`, for as long as that spins."""

    def __init__(self, owner: Node, mission: Mission | None = None, pictures: bool = True) -> None:
        self._topics, self._awaited = dict(TOPICS), ["odom", "goal"]
        if mission and mission.sensor:
            self._topics = {"points": PointCloud2} | PICTURES | TOPICS
            self._awaited.append("points")
        elif mission is None or len(mission.obstacles.shape):
            self._awaited.append("obstacles")
        if not pictures:
            self._topics = {t: kind for t, kind in self._topics.items() if t not in _FOR_DISPLAY}
        self.entries: dict[str, list[Entry]] = {topic: [] for topic in self._topics}
        self._node = Node("recorder", context=owner.context, namespace=owner.get_namespace())
        self._readers = {
            topic: self._node.create_subscription(kind, topic, lambda _: None, 2000, raw=True)
            for topic, kind in self._topics.items()
        }
        owner.create_timer(FETCH_PERIOD, self.fetch)

    def fetch(self) -> None:
        """Take what has come: the inputs last, so that no command is kept without its own."""
        for topic, reader in reversed(self._readers.items()):
            with reader.handle:
                while taken := reader.handle.take_message(reader.msg_type, True):
                    self.entries[topic].append(Entry(taken[1]["source_timestamp"], taken[0]))
        del self.entries.get(MAP, [])[:-1]

    def close(self) -> None:
        """Stop listening. The entries stay."""
        if self._readers:
            self._readers.clear()
            self._node.destroy_node()

    def connected(self) -> bool:
        """Whether every input has been heard, and every other publisher found."""
        heard = all(self.entries[topic] for topic in self._awaited)
        return heard and all(map(self._node.count_publishers, self._topics))

    @property
    def elapsed(self) -> float:
        """Seconds flown."""
        return self.entries[TRUTH][-1].stamp * 1e-9 if self.entries[TRUTH] else 0.0

    def read(self, topic: str, entry: Entry) -> Any:
        return deserialize_message(entry.data, self._topics[topic])

    def on_clock_of(self, clock: str, topic: str) -> list[int]:
        """For each message of `topic`, the stamp that `clock` had last published, or its first."""
        ticks = self.entries[clock]
        sent = [tick.sent for tick in ticks]
        return [ticks[max(bisect_right(sent, e.sent) - 1, 0)].stamp for e in self.entries[topic]]

    def write_bag(self, folder: Path, lockstep: bool) -> None:
        """Everything but the truth, whose stamps are on the mission's clock."""
        rows = []
        for topic, kind in self._topics.items():
            if topic == TRUTH:
                continue
            entries = self.entries[topic]
            times = self.on_clock_of("odom", topic) if lockstep else [e.sent for e in entries]
            name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
            rows += [(e.sent, topic, name, t, e.data) for e, t in zip(entries, times, strict=True)]
        with BagWriter(folder) as bag:
            for _, topic, name, time, data in sorted(rows):
                bag.write(f"/{topic}", name, time, data)
