"""Work that is too long for a control step: it is begun in one, and taken up in a later one.

Which step that is decides the commands. Offline it follows from the odometry's stamps alone. In
the node it also depends on the workers, so the node keeps a journal, and a replay follows it.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any, NamedTuple

LATENCY = 0.019  # s from an errand's beginning to the first step that may take it up
_REMEMBERED = 10_000  # entries of a journal


class Lane(IntEnum):
    """The kinds of errand. One of each may be under way."""

    SCANS = 0
    VOXELS = 1
    ROUTE = 2


class Errand(NamedTuple):
    """Times are on the odometry's clock."""

    lane: Lane
    begun: float
    future: Future[Any]
    scans: tuple[float, ...] = ()  # the times of those that it maps


class Entry(NamedTuple):
    """One line of the journal: the step at `time` took up an errand."""

    time: float
    lane: Lane
    scans: tuple[float, ...] = ()

    def numbers(self) -> list[float]:
        """As the data of a std_msgs/Float64MultiArray."""
        return [self.time, float(self.lane), *self.scans]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Entry | None":
        """From such data, unless they are no entry."""
        if len(numbers) < 2 or numbers[1] not in list(Lane):
            return None
        return cls(float(numbers[0]), Lane(int(numbers[1])), tuple(map(float, numbers[2:])))


class Errands:
    """Does the work at once, and hands it over as late as a worker would."""

    scripted = False

    def begin(
        self, lane: Lane, time: float, work: Callable[[], Any], scans: tuple[float, ...] = ()
    ) -> Errand:
        """The work must change nothing that it is given. What it raises, its future holds."""
        future: Future[Any] = Future()
        _fulfil(future, work)
        return Errand(lane, time, future, scans)

    def take(self, errand: Errand, time: float) -> bool:
        """Whether the step at `time` takes the errand up. It never waits."""
        return not 0 <= time - errand.begun < LATENCY

    def script(self, lane: Lane, time: float) -> Entry | None:
        """What the recorded node took up in this step, if this is a replay of one."""
        return None


class Workers(Errands):
    """A thread for each lane, so that a long search does not hold up a scan."""

    def __init__(self, journal: Callable[[Entry], None]) -> None:
        self._journal = journal
        self._threads = {
            lane: ThreadPoolExecutor(1, lane.name.lower(), _leave_real_time) for lane in Lane
        }
        self._deferred: list[tuple[Errand, Callable[[], Any]]] | None = None

    @contextmanager
    def deferring(self) -> Iterator[None]:
        """What is begun within starts at the end, so as not to contend for the interpreter."""
        self._deferred = []
        try:
            yield
        finally:
            deferred, self._deferred = self._deferred, None
            for errand, work in deferred:
                self._start(errand, work)

    def begin(
        self, lane: Lane, time: float, work: Callable[[], Any], scans: tuple[float, ...] = ()
    ) -> Errand:
        errand = Errand(lane, time, Future(), scans)
        if self._deferred is None:
            self._start(errand, work)
        else:
            self._deferred.append((errand, work))
        return errand

    def take(self, errand: Errand, time: float) -> bool:
        # But for scans it keeps the offline time if it can, for a bag that lacks the journal.
        if not errand.future.done() or not (errand.scans or super().take(errand, time)):
            return False
        self._journal(Entry(time, errand.lane, errand.scans))
        return True

    def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(cancel_futures=True)

    def _start(self, errand: Errand, work: Callable[[], Any]) -> None:
        self._threads[errand.lane].submit(_fulfil, errand.future, work)


class Reenactment(Errands):
    """Takes errands up where a journal says. It must be told each entry before that step."""

    scripted = True

    def __init__(self) -> None:
        self._entries: dict[tuple[Lane, float], Entry] = {}

    def tell(self, entry: Entry) -> None:
        self._entries[entry.lane, entry.time] = entry
        if len(self._entries) > _REMEMBERED:
            del self._entries[next(iter(self._entries))]

    def take(self, errand: Errand, time: float) -> bool:
        # With other parameters a replay begins errands that the node never did.
        return bool(self.script(errand.lane, time)) or not 0 <= time - errand.begun < 2.0

    def script(self, lane: Lane, time: float) -> Entry | None:
        return self._entries.get((lane, time))


def _fulfil(future: Future[Any], work: Callable[[], Any]) -> None:
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)


def _leave_real_time() -> None:
    """A thread inherits SCHED_FIFO, under which it would keep the control step off its core."""
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
