"""The clock of a replay: the times of logging, unless the state's stamps show them to be wrong.

A recorder's clock may be set in mid-flight, stand at zero, or run at another pace than a
simulator's, and a busy recorder logs in bursts. The node saw none of that, so the replay then runs
on the stamps. Stamps that jump while the log runs evenly are the flight's own fault, and stay.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

SECOND = 10**9
_STALL = SECOND // 10  # by which the log may fall behind the stamps
_REORDERED = SECOND * 15 // 100  # a stamp that is older than the last by more has jumped
_STEP = 5 * SECOND  # a longer stall is no part of the log's pace
_BREAK = 60 * SECOND  # of silence, which parts an early or late message from the flight
_BURSTS = 0.7  # share of messages that are logged right after the one before
_WINDOW = 200  # states at each end, whose least age is compared
_MAX_HELD = 500  # events between two states


class Event(NamedTuple):
    """An input or a command, as the node would have converted it, and its time (ns)."""

    role: str
    time: int
    content: Any


class Clock:
    """Judges the events of one pass, in which only states and commands need their contents."""

    def __init__(self, events: Iterable[Event]) -> None:
        self.disorder = 0  # states that are stamped no later than the one before
        self.rising = True  # whether no event was logged before the one ahead of it
        self.period = SECOND // 100  # the usual one
        self._begin = self._end = self._first_stamp = 0
        self._pairs = self._regular = self._hurried = self._stalls = self._backwards = 0
        self._stamped = self._logged = 0  # the time in regular pairs, by each clock
        self._witnessed, self._witnessed_time = 0, 0
        self._first_ages: list[int] = []
        self._last_ages: deque[int] = deque(maxlen=_WINDOW)
        self._survey(events)
        self.doubt = self._doubt()  # why the times of logging are not used, if they are not

    def retimed(self, events: Iterable[Event]) -> Iterator[Event]:
        """The same events, at the times at which the node would have heard them."""
        if self.doubt:
            return self._by_stamps(events)
        return (e._replace(time=min(max(e.time, self._begin), self._end)) for e in events)

    def _survey(self, events: Iterable[Event]) -> None:
        last: Event | None = None
        witness = math.inf  # the first time of another message, well after the last state's
        periods: deque[int] = deque(maxlen=31)
        answered: deque[int] = deque(maxlen=_WINDOW)
        for index, event in enumerate(events):
            self._extend(event, index, flying=last is not None)
            if event.role == "cmd_wrench":
                answered.append(event.content.stamp)
            if event.role != "odom":
                if last and event.time > last.time + _STALL // 2:
                    witness = min(witness, event.time)
                continue
            stamp = event.content.stamp
            if last:
                self._pairs += 1
                stamped, logged = stamp - last.content.stamp, event.time - last.time
                self.disorder += stamped <= 0
                if -_REORDERED < stamped <= 0:
                    continue
                self._backwards += logged < 0
                if stamped > 0:
                    periods.append(stamped)
                    self.period = statistics.median_low(periods)
                if 0 < stamped <= 3 * self.period:
                    seen = witness < event.time - stamped - _STALL // 2 and stamp not in answered
                    self._compare(stamped, logged, seen)
            else:
                self._first_stamp = stamp
            last, witness = event, math.inf
            self._last_ages.append(event.time - stamp)
            if len(self._first_ages) < _WINDOW:
                self._first_ages.append(event.time - stamp)

    def _extend(self, event: Event, index: int, flying: bool) -> None:
        """The span of the log, less messages that lie far before or after the states."""
        gap = event.time - self._end
        self.rising &= gap >= 0
        if not flying and (not index or gap > (_BREAK if self._end else SECOND)):
            self._begin = self._end = event.time
        elif event.role == "odom" or gap <= _BREAK:
            self._end = max(self._end, event.time)
        if event.role == "odom":
            self._begin = min(self._begin, event.time)

    def _compare(self, stamped: int, logged: int, witnessed: bool) -> None:
        """A stall through which other messages were logged is the odometry's own."""
        self._regular += 1
        self._hurried += logged < stamped / 10
        if logged > stamped + _STALL and witnessed:
            self._witnessed += 1
            self._witnessed_time += logged - stamped
        elif logged > stamped + _STALL:
            self._stalls += 1
        if -_STALL < logged - stamped < _STEP or logged == 0:
            self._stamped, self._logged = self._stamped + stamped, self._logged + logged

    def _doubt(self) -> str:
        if not self._regular or self._regular < self._pairs / 4:
            return ""  # the stamps are no better
        real = self._witnessed_time if self._witnessed < self._regular / 10 else 0
        drift = self._logged - self._stamped
        if self._backwards:
            return "turn back"
        if self._stamped and not self._logged:
            return "stand still"
        if self._stalls and self._stalls < self._regular / 2:
            return "leap ahead while the stamps go on evenly"
        allowed = min(_STALL, max(self._stamped // 5, _STALL // 4))
        if not -allowed <= drift <= allowed + real or self._stalls:
            return "run at another pace than the stamps"
        return "come in bursts" if self._hurried > _BURSTS * self._regular > 10 else ""

    def _by_stamps(self, events: Iterable[Event]) -> Iterator[Event]:
        """Other events keep their places between the states, in the log's proportions."""
        first, last = min(self._first_ages), min(self._last_ages)
        offset = first if abs(first - last) < _STALL // 2 and self._pairs > _WINDOW else 0
        held: deque[Event] = deque()
        before: Event | None = None
        now = self._first_stamp + offset
        for event in events:
            if event.role != "odom":
                held.append(event)
                if len(held) > _MAX_HELD:
                    yield held.popleft()._replace(time=now)
                continue
            if before and self._has_jumped(before, event):
                offset = now + self.period - event.content.stamp
            then, now = now, max(event.content.stamp + offset, now)
            for other in held:
                share = _share(before or event, other, event)
                yield other._replace(time=then + round(share * (now - then)))
            held.clear()
            yield event._replace(time=now)
            before = event
        yield from (other._replace(time=now) for other in held)

    def _has_jumped(self, before: Event, event: Event) -> bool:
        """Whether the stamps part by more than the time that can have passed."""
        stamped, logged = event.content.stamp - before.content.stamp, event.time - before.time
        if self._logged <= 0:
            return not -_REORDERED < stamped < _BREAK
        passed = max(logged, 0) * self._stamped / self._logged
        return not -_REORDERED < stamped < passed + SECOND + 3 * self.period


def _share(before: Event, between: Event, after: Event) -> float:
    span = after.time - before.time
    return min(max((between.time - before.time) / span, 0.0), 1.0) if span > 0 else 0.5
