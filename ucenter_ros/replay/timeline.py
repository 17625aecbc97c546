"""A recording's inputs in order, with a view of the recorded commands that are still to come."""

import itertools
from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.control import messages
from ucenter_ros.control.types import Phase
from ucenter_ros.replay.clock import Clock, Event
from ucenter_ros.replay.formats import Recording
from ucenter_ros.replay.topics import Choice
from ucenter_ros.world.errands import Entry, Errands, Reenactment

LOOKAHEAD = 2 * 10**9  # ns by which a command may be logged before or after its odometry
_MAX_AHEAD = 10_000  # messages
_SAMPLE = 100  # commands from which their pairing with the odometry is judged


class Recorded(NamedTuple):
    """A command in the recording: a wrench, or body rates."""

    stamp: int
    time: int
    values: np.ndarray
    phase: str = ""  # that the node had last published, if that is recorded


def _command(read: Callable[[Any], Any]) -> Callable[[Any], Recorded]:
    return lambda m: Recorded(messages.nanoseconds(m.header.stamp), 0, np.array(read(m), float))


def _latency(message: Any) -> tuple[int, float]:
    """The stamp from which it holds, and the seconds."""
    stamp = messages.nanoseconds(message.header.stamp)
    return stamp, round((messages.nanoseconds(message.time_ref) - stamp) * 1e-9, 3)


_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "obstacles": messages.markers,
    "goal": messages.goal,
    "path": messages.path,
    "trajectory": messages.trajectory,
    "engaged": lambda m: bool(m.data),
    "landed": lambda m: bool(m.data),
    "odom_reset": lambda m: messages.nanoseconds(m.stamp),
    "request": lambda m: m.data,
    "phase": lambda m: m.data,
    "latency": _latency,
    "points": messages.cloud,
    "depth": messages.depth,
    "camera_info": messages.camera,
    "errands": lambda m: Entry.of(m.data),
    "tf": messages.links,
    "tf_static": messages.links,
    "cmd_wrench": _command(messages.wrench),
    "cmd_rates": _command(lambda m: (m.twist.angular.x, m.twist.angular.y, m.twist.angular.z)),
}


class Timeline:
    """While it is iterated, `ahead` has the next inputs and `commands` those not yet taken."""

    def __init__(self, recording: Recording, choice: Choice) -> None:
        self._recording, self._choice = recording, choice
        self.has_commands = "cmd_wrench" in choice.roles.values()
        self.recorded = 0  # commands read so far
        self.ahead: deque[Event] = deque()
        self.commands: deque[Recorded] = deque(maxlen=_MAX_AHEAD)
        self.rates: dict[int, np.ndarray] = {}  # the latest recorded ones, by their stamps
        self._latencies: deque[Event] = deque(maxlen=_MAX_AHEAD)
        self._latency = 0.0
        self._journal = Reenactment()
        self.errands = self._journal if "errands" in choice.roles.values() else Errands()
        self._as_written = False
        self.clock = Clock(self._logged({"cmd_wrench"}))
        if self.clock.disorder or self.clock.doubt:  # sorting by wrong times spoils the order
            self._as_written = True
            written = Clock(self._logged({"cmd_wrench"}))
            self._as_written = written.rising or written.disorder < self.clock.disorder
            self.clock = written if self._as_written else self.clock

    def __iter__(self) -> Iterator[Event]:
        phase = ""
        for event in self.events(_CONVERSIONS):
            if event.role == "cmd_wrench":
                self.commands.append(event.content._replace(time=event.time, phase=phase))
                self.recorded += 1
            elif event.role == "cmd_rates":
                self.rates[event.content.stamp] = event.content.values
                if len(self.rates) > _MAX_AHEAD:
                    del self.rates[next(iter(self.rates))]
            elif event.role == "phase":
                phase = event.content
            elif event.role == "errands":
                self._journal.tell(event.content)
            elif event.role == "latency":
                self._latencies.append(event)
            else:
                self.ahead.append(event)
            while self.ahead and (
                event.time - self.ahead[0].time > LOOKAHEAD or len(self.ahead) > _MAX_AHEAD
            ):
                yield self.ahead.popleft()
        while self.ahead:
            yield self.ahead.popleft()

    def events(self, roles: Collection[str]) -> Iterator[Event]:
        """One pass over the states and some other roles, on the replay's clock."""
        return self.clock.retimed(e for e in self._logged(roles) if e.content is not None)

    def latency(self, odometry: Event) -> float:
        """What the recorded node had measured by a step. The times of logging cannot tell it."""
        while self._latencies:
            _, logged, (stamp, seconds) = self._latencies[0]
            if stamp > odometry.content.stamp and logged > odometry.time - LOOKAHEAD:
                break
            self._latency = seconds
            self._latencies.popleft()
        return self._latency

    def began_grounded(self) -> bool:
        """By the first phase that the recorded node published."""
        topics = [topic for topic, role in self._choice.roles.items() if role == "phase"]
        phases = (message.content.data for message in self._recording.messages(topics))
        return bool(topics) and next(phases, "") == Phase.GROUNDED.value

    def mapped(self) -> bool:
        """Whether the recorded node's journal begins with scans."""
        topics = [topic for topic, role in self._choice.roles.items() if role == "errands"]
        entries = (Entry.of(message.content.data) for message in self._recording.messages(topics))
        return bool(topics) and any(e and e.scans for e in itertools.islice(entries, _SAMPLE))

    def paired(self) -> bool:
        """Whether the commands carry the stamps of the odometry they answer, as the node's do."""
        if not self.has_commands:
            return False
        odometry: deque[int] = deque(maxlen=_MAX_AHEAD)
        commands = []
        for event in self.events({"cmd_wrench"}):
            if event.role == "odom":
                odometry.append(event.content.stamp)
            elif odometry:
                commands.append(event.content.stamp)
            if len(commands) == _SAMPLE:
                break
        return len(set(commands) & set(odometry)) > len(commands) / 2

    def _logged(self, roles: Collection[str]) -> Iterator[Event]:
        """Events of other roles than these and the state's come without their contents."""
        source, role_of = self._choice
        unread = {t for t, role in role_of.items() if role not in roles and t not in source.topics}
        read = source.reader()
        for message in self._recording.messages(
            {*source.topics, *role_of}, self._as_written, unread
        ):
            if role := role_of.get(message.topic):
                convert = _CONVERSIONS.get(role, lambda content: content)
                content = convert(message.content) if role in roles else None
                yield Event(role, message.time, content)
            if message.topic in source.topics:
                yield from (Event("odom", *state) for state in read(message))
