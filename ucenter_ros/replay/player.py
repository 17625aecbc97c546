"""Running the supervisor over a timeline, as the node would have.

If the bag's commands answer its odometry stamp for stamp, they tell what its times cannot: when the
node was active, which messages it skipped, and on which side of a step an input fell.
"""

import copy
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucenter_ros.control.settings import Settings
from ucenter_ros.control.supervisor import Supervisor
from ucenter_ros.control.types import Command, Fault, Goal, Mode, Obstacles, Transform
from ucenter_ros.mpc.plan import Plan
from ucenter_ros.replay.clock import Event
from ucenter_ros.replay.timeline import LOOKAHEAD, Recorded, Timeline
from ucenter_ros.replay.topics import SCANS
from ucenter_ros.world.transforms import TransformBuffer

_TICK = 20_000_000  # ns between the node's looks at the age of its odometry
_NEAR = 100_000_000  # ns within which the recorder and the node may have heard in different orders
_ORDERS = 4  # other orders to try at one step
_EXACT = 1e-6  # share of the largest command within which one is reproduced
_TRANSFORMS = ("tf", "tf_static")
_HOPELESS = 20  # steps in a row not reproduced, after which no other order is tried


class Step(NamedTuple):
    """A command of the replay, or a recorded one that the replay does not give."""

    time: float  # s since the first input in the bag
    stamp: int
    command: Command | None
    recorded: np.ndarray | None
    state: np.ndarray | None
    plan: Plan | None
    obstacles: Obstacles
    solve_seconds: float  # NaN in a coast


class Episodes(NamedTuple):
    """How often a fault began, and its first time and message."""

    times: int
    first: float
    fault: Fault


class Player:
    """Iterate it once, for its steps. `skip` is the time in which no command need be answered."""

    def __init__(
        self, timeline: Timeline, settings: Settings, goal: Goal | None, skip: float = 0.0
    ) -> None:
        self.paired = timeline.paired()
        self.faults: dict[str, Episodes] = {}
        self.heard = self.skipped = 0  # odometry messages
        self.began_in_flight = False
        self._timeline, self._goal, self._skip = timeline, goal, skip
        self._answer: Recorded | None = None  # the latest that a step was given
        self._accounted = 0  # recorded commands that a step was given, or that fell in `skip`
        self._frames = TransformBuffer()
        self._supervisor = Supervisor(
            settings, self._resolve, open_loop=True, fixed=self._is_fixed, errands=timeline.errands
        )
        self._scale = np.array([settings.vehicle.max_thrust, *settings.vehicle.max_torque])
        self._inputs: list[Event] = []  # logged, but not yet given to the supervisor
        self._links: list[Event] = []  # likewise, for the transforms
        self._looked_up = False
        self._start = self._now = self._ticked = self._misses = 0
        self._last: Event | None = None  # the latest odometry

    def __iter__(self) -> Iterator[Step]:
        for index, event in enumerate(self._timeline):
            if not index:
                self._start = self._now = self._ticked = event.time
                if self._goal:
                    self._supervisor.set_target(self._goal, self._seconds())
            yield from self._coast(event.time)
            self._now = max(self._now, event.time)
            if event.role == "odom":
                yield from self._step(event)
            elif event.role in _TRANSFORMS:
                self._links.append(event)
                self._take_links(keep=_ORDERS * self.paired)
            elif self.paired:
                self._inputs.append(event)
            else:
                self._give(self._supervisor, event)
            while self._inputs and self._now - self._inputs[0].time > _NEAR:
                self._give(self._supervisor, self._inputs.pop(0))
            self._apply_until(self._now - (LOOKAHEAD if self.paired else 0))
            self._collect_faults()

    @property
    def time(self) -> float:
        """Seconds since the first input."""
        return (self._now - self._start) * 1e-9

    @property
    def unanswered(self) -> int:
        """At the end, the recorded commands after `skip` that belong to no step."""
        return self._timeline.recorded - self._accounted

    def _pair(self, answer: Recorded) -> np.ndarray:
        self._accounted += answer is not self._answer
        self._answer = answer
        return answer.values

    def _next_command(self) -> Recorded:
        command = self._timeline.commands.popleft()
        early = max(command.time - self._start, 0) * 1e-9 < self._skip
        self._accounted += early and command is not self._answer
        return command

    def _collect_faults(self) -> None:
        for fault in self._supervisor.events():
            if fault.code != "solve_slow":  # which is about this computer, not about the flight
                first = self.faults.get(fault.code, Episodes(0, self.time, fault))
                self.faults[fault.code] = first._replace(times=first.times + 1)

    def _seconds(self) -> float:
        return self._now * 1e-9

    def _resolve(self, target: str, source: str, stamp: int) -> Transform | None:
        self._looked_up = True
        return self._frames.resolve(target, source, stamp)

    def _is_fixed(self, frame: str, odometry: str) -> bool:
        return self._frames.is_fixed(frame, odometry)

    def _take_scans(self, until: int) -> None:
        """Give scans early. The node's journal says when each counts, whenever it was logged."""
        ahead = self._timeline.ahead
        soon = list(itertools.takewhile(lambda event: event.time <= until, ahead))
        for event in soon:
            ahead.popleft()
            if event.role in SCANS:
                self._give(self._supervisor, event)
        ahead.extendleft(event for event in reversed(soon) if event.role not in SCANS)

    def _take_links(self, keep: int = 0) -> None:
        while len(self._links) > keep:
            _add(self._frames, self._links.pop(0))

    def _give(self, supervisor: Supervisor, event: Event) -> None:
        role, _, content = event
        if role == "obstacles":
            supervisor.edit_obstacles(content, self._seconds())
        elif role in SCANS:
            supervisor.add_scan(content)
        elif role == "request":
            supervisor.request(content, self._seconds())
        elif role == "engaged":
            supervisor.set_engaged(content)
        elif role == "landed":
            supervisor.set_landed(content)
        elif role == "odom_reset":
            supervisor.expect_jump(content)
        else:
            supervisor.set_target(content, self._seconds())

    def _ask(self, supervisor: Supervisor, event: Event, answered: bool | None) -> Command | None:
        latency = self._timeline.latency(event)
        return supervisor.step(event.content, self._seconds(), answered, latency)

    def _apply_until(self, time: int) -> None:
        """Tell the observer of the commands logged by then."""
        commands = self._timeline.commands
        while commands and commands[0].time < time:
            command = self._next_command()
            if self.paired:
                self._apply(command)
            elif self._last:  # their stamps may mean anything, so they are placed by the log
                last = self._last
                self._apply(command, (last.content.stamp or last.time) + command.time - last.time)

    def _apply(self, command: Recorded, stamp: int | None = None) -> None:
        rates = self._timeline.rates.get(command.stamp) if command.stamp else None
        self._supervisor.applied(command.stamp if stamp is None else stamp, command.values, rates)

    def _coast(self, until: int) -> Iterator[Step]:
        while self._ticked + _TICK < until:
            idle = self._supervisor.mode in (Mode.WAITING, Mode.SILENT)
            self._ticked = until - 1 if idle else self._ticked + _TICK
            self._now = max(self._now, self._ticked)
            if self._last and (command := self._supervisor.tick(self._seconds())):
                yield self._made(command.stamp, command, None)._replace(solve_seconds=np.nan)
            self._collect_faults()

    def _step(self, event: Event) -> Iterator[Step]:
        self.heard += 1
        self._frames.advance(self._now, event.content.stamp)
        if self._timeline.errands.scripted:
            self._take_scans(event.time + _NEAR)
        stamp, commands = event.content.stamp, self._timeline.commands
        if not self.paired:
            self._apply_until(event.time)
            command = self._ask(self._supervisor, event, None)
            soon = commands and commands[0].time - event.time < _NEAR
            recorded = self._pair(commands[0]) if soon and command else None
        elif answer := next((item for item in commands if item.stamp == stamp), None):
            self.began_in_flight |= self.heard == 1
            recorded = self._pair(answer)
            while (earlier := self._next_command()) is not answer:
                self._apply(earlier)
            command = self._reenact(event, answer)
            self._apply(answer)
        else:
            self.skipped += 1
            self._take_links()
            command = recorded = None
            self._ask(self._supervisor, event, False)
        self._last = event
        if command:
            self._ticked = self._now
        if command or recorded is not None:
            yield self._made(command.stamp if command else stamp, command, recorded)

    def _reenact(self, odometry: Event, answer: Recorded) -> Command | None:
        """Step after the inputs logged first, unless another order gives the recorded command."""
        ahead = self._timeline.ahead
        racing = list(itertools.takewhile(lambda e: e.time <= answer.time + _NEAR // 10, ahead))
        inputs = self._inputs + [e for e in racing if e.role not in ("odom", *_TRANSFORMS)]
        links = self._links + [e for e in racing if e.role in _TRANSFORMS]
        before, chosen, best = (self._supervisor, self._frames), None, (False, False)
        for count, linked in self._orders(len(inputs), len(links)):
            supervisor = copy.copy(before[0]) if inputs or links else before[0]
            self._frames = copy.copy(before[1]) if links else before[1]
            for event in links[:linked]:
                _add(self._frames, event)
            for event in inputs[:count]:
                self._give(supervisor, event)
            command = self._ask(supervisor, odometry, True)
            exact = command and (abs(command.wrench - answer.values) <= _EXACT * self._scale).all()
            # A hand-over may show only in later commands, but it shows in the phase at once.
            match = (bool(exact), answer.phase in ("", supervisor.phase.value))
            if chosen is None or (exact and match > best):
                chosen, best = (supervisor, self._frames, command, count, linked), match
            if all(match):
                break
        assert chosen is not None
        self._supervisor, self._frames, command, count, linked = chosen
        self._misses = 0 if best[0] else self._misses + 1
        early = inputs[len(self._inputs) : count] + links[len(self._links) : linked]
        if taken := set(map(id, early)):
            self._timeline.ahead = type(ahead)(event for event in ahead if id(event) not in taken)
        del self._inputs[:count], self._links[:linked]
        return command

    def _orders(self, inputs: int, links: int) -> Iterator[tuple[int, int]]:
        """How many of each the node may have heard before its step, the likeliest first."""
        tries = 1 + _ORDERS * (self._misses < _HOPELESS)
        counts, linked = (
            sorted(range(most + 1), key=lambda count: abs(count - len(logged)))[:tries]
            for most, logged in ((inputs, self._inputs), (links, self._links))
        )
        self._looked_up = False
        yield from ((count, linked[0]) for count in counts)
        if self._looked_up:
            yield from ((count, other) for count in counts[:2] for other in linked[1:])

    def _made(self, stamp: int, command: Command | None, recorded: np.ndarray | None) -> Step:
        now = self._supervisor
        seconds = now.solve_seconds if command else np.nan
        return Step(
            self.time, stamp, command, recorded, now.state, now.plan, now.obstacles, seconds
        )


def _add(frames: TransformBuffer, event: Event) -> None:
    frames.add(event.content, static=event.role == "tf_static")
