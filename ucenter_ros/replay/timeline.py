"""A bag's inputs in order, with a view of the recorded commands that are still to come."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.control import messages
from ucenter_ros.replay.bag import Bag
from ucenter_ros.replay.storage import Topic

LOOKAHEAD = 2 * 10**9  # ns by which a command may be logged before or after its odometry
_MAX_AHEAD = 10_000  # messages
_SAMPLE = 100  # commands from which their pairing with the odometry is judged
_CONVERSIONS = {
    "odom": messages.odometry,
    "obstacles": messages.markers,
    "goal": messages.goal,
    "path": messages.path,
    "tf": messages.links,
    "tf_static": messages.links,
}


class Event(NamedTuple):
    """An input, as the node would have converted it, and when it was logged (ns)."""

    role: str
    time: int
    content: Any


class Recorded(NamedTuple):
    """A command in the bag."""

    stamp: int
    time: int
    wrench: np.ndarray


class Timeline:
    """While it is iterated, `ahead` has the next inputs and `commands` those not yet taken."""

    def __init__(self, bag: Bag, roles: Mapping[Topic, str]) -> None:
        self._bag, self._roles = bag, roles
        self.has_commands = "cmd_wrench" in roles.values()
        self.recorded = 0  # commands read so far
        self.ahead: deque[Event] = deque()
        self.commands: deque[Recorded] = deque(maxlen=_MAX_AHEAD)

    def __iter__(self) -> Iterator[Event]:
        for topic, time, content in self._bag.messages(self._roles):
            role = self._roles[topic]
            if role == "cmd_wrench":
                stamp = messages.nanoseconds(content.header.stamp)
                self.commands.append(Recorded(stamp, time, messages.wrench(content)))
                self.recorded += 1
            else:
                self.ahead.append(Event(role, time, _CONVERSIONS[role](content)))
            while self.ahead and (
                time - self.ahead[0].time > LOOKAHEAD or len(self.ahead) > _MAX_AHEAD
            ):
                yield self.ahead.popleft()
        while self.ahead:
            yield self.ahead.popleft()

    def paired(self) -> bool:
        """Whether the commands carry the stamps of the odometry they answer, as the node's do."""
        if not self.has_commands:
            return False
        wanted = [topic for topic, role in self._roles.items() if role in ("odom", "cmd_wrench")]
        odometry: deque[int] = deque(maxlen=_MAX_AHEAD)
        commands = []
        for topic, _, content in self._bag.messages(wanted):
            stamp = messages.nanoseconds(content.header.stamp)
            if self._roles[topic] == "odom":
                odometry.append(stamp)
            elif odometry:
                commands.append(stamp)
            if len(commands) == _SAMPLE:
                break
        return len(set(commands) & set(odometry)) > len(commands) / 2
