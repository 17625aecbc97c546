"""Cutting a flight of any length into short stretches in the air, and keeping the liveliest."""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

GRAVITY = np.array([0.0, 0.0, 9.81])
LENGTH = 2.0  # s
RUN_UP = 0.6  # s of commands before a stretch, which still act in it
MAX_STRETCHES = 48
MAX_GAP = 0.25  # s between two samples of a signal
_SLACK = 1.0  # s by which one signal may be logged after another
_RETRY = 0.25  # s by which a stretch that cannot be used is moved on
_MIN_PERIOD = 0.0035  # s; faster states are thinned
_MAX_SAMPLES = 20_000  # of one signal, waiting
_CARRIED = 1.6  # times the lift that the thrust explains, beyond which the ground must be helping


class Signal(Enum):
    """What a recording may hold. Vectors are in ROS's frames, and quaternions scalar-first."""

    VELOCITY = "velocity"  # in the world
    ATTITUDE = "attitude"
    SPIN = "body rates"
    THRUST = "thrust commands"
    TORQUE = "torque commands"
    RATES = "rate commands"


_STATES = (Signal.VELOCITY, Signal.ATTITUDE, Signal.SPIN)
_NEEDED = (*_STATES, Signal.THRUST)


class Series(NamedTuple):
    """Rising times (n,), and values (n, k)."""

    times: np.ndarray
    values: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, self.times, part) for part in self.values.T])


class Stretch(NamedTuple):
    """The signals that have no gap in it. Their times count from `start`."""

    start: float
    signals: dict[Signal, Series]

    def rotations(self, times: np.ndarray) -> np.ndarray:
        """From the body to the world, (n, 3, 3)."""
        known, attitudes = self.signals[Signal.ATTITUDE]
        flipped = np.sum(attitudes[1:] * attitudes[:-1], axis=1) < 0
        signs = np.cumprod(np.r_[1, np.where(flipped, -1, 1)])
        scalar_first = Series(known, attitudes * signs[:, None]).at(times)
        return np.asarray(Rotation.from_quat(np.roll(scalar_first, -1, axis=1)).as_matrix())

    def liveliness(self) -> float:
        """How much it can teach: the spread of the thrust, of the rates and of the velocity."""
        thrust = self.signals[Signal.THRUST].values
        spin, velocity = (self.signals[s].values for s in (Signal.SPIN, Signal.VELOCITY))
        return float(5 * thrust.std() / thrust.mean() + spin.std(0).sum() + velocity.std(0).sum())

    def lift_per_thrust(self) -> np.ndarray:
        """The vertical force per mass over the thrust asked, in each quarter of a second."""
        edges = np.linspace(0, LENGTH, 9)
        climb = np.diff(self.signals[Signal.VELOCITY].at(edges), axis=0) / np.diff(edges)[:, None]
        fine = np.linspace(0, LENGTH, 8 * 25, endpoint=False)
        asked = self.signals[Signal.THRUST].at(fine).reshape(8, -1).mean(axis=1)
        return np.asarray(np.linalg.norm(climb + GRAVITY, axis=1) / np.maximum(asked, 1e-9))


class Collector:
    """Takes samples roughly in the order of their times, in seconds. Its memory is bounded."""

    def __init__(self) -> None:
        self.heard: set[Signal] = set()
        self._samples = {s: deque[tuple[float, ...]](maxlen=_MAX_SAMPLES) for s in Signal}
        self._kept: list[tuple[float, int, Stretch]] = []  # a heap, the dullest first
        self._count = 0
        self._start = math.nan  # of the next stretch
        self._barred: dict[str, float] = {}  # since when, by reason
        self._bars: deque[tuple[float, float]] = deque(maxlen=1000)

    def add(self, signal: Signal, time: float, values: Sequence[float]) -> None:
        """One sample. One that is not finite, or not after the last, is left out."""
        samples = self._samples[signal]
        if not math.isfinite(time + sum(values)):
            return
        if signal is Signal.ATTITUDE and not 0.8 < math.hypot(*values) < 1.2:
            return
        if samples and time < samples[-1][0] + (_MIN_PERIOD if signal in _STATES else 1e-6):
            if time > samples[-1][0] - _SLACK:
                return
            self._cut(math.inf)  # the clock has turned back
        self.heard.add(signal)
        samples.append((time, *values))
        if signal is Signal.VELOCITY:
            self._start = time + RUN_UP if math.isnan(self._start) else self._start
            self._cut(time - _SLACK)

    def bar(self, reason: str, time: float, applies: bool) -> None:
        """Say whether a reason applies, from a time on, for which the commands are not flown."""
        if applies:
            self._barred.setdefault(reason, time)
        elif reason in self._barred:
            self._bars.append((self._barred.pop(reason), time))

    def interrupt(self, time: float) -> None:
        """Say that the estimate jumped just before a time."""
        self._bars.append((time - MAX_GAP, time - RUN_UP + MAX_GAP))

    def stretches(self) -> list[Stretch]:
        """At the end: those kept, in the order flown, but for any in which the ground bore it."""
        self._cut(math.inf)
        kept = [stretch for *_, stretch in sorted(self._kept, key=lambda entry: entry[1])]
        if not kept:
            return []
        lifts = np.array([stretch.lift_per_thrust() for stretch in kept])
        usual = np.percentile(lifts, 20)  # the ground only ever adds
        return [s for s, lift in zip(kept, lifts, strict=True) if not _borne(lift, usual)]

    def _cut(self, until: float) -> None:
        velocity = self._samples[Signal.VELOCITY]
        while velocity and self._start + LENGTH <= min(until, velocity[-1][0]):
            stretch = self._stretch()
            self._start += LENGTH if stretch else _RETRY
            if stretch:
                self._count += 1
                heapq.heappush(self._kept, (stretch.liveliness(), self._count, stretch))
                if len(self._kept) > MAX_STRETCHES:
                    heapq.heappop(self._kept)
            for samples in self._samples.values():
                while samples and samples[0][0] < self._start - RUN_UP - MAX_GAP:
                    samples.popleft()
            self._start = max(self._start, velocity[0][0]) if velocity else math.nan
        if until == math.inf:
            self._start = math.nan
            for samples in self._samples.values():
                samples.clear()

    def _stretch(self) -> Stretch | None:
        bars = [*self._bars, *((since, math.inf) for since in self._barred.values())]
        if any(a < self._start + LENGTH and b > self._start - RUN_UP for a, b in bars):
            return None
        signals = {}
        for signal in Signal:
            if series := self._series(signal):
                signals[signal] = series
            elif signal in _NEEDED:
                return None
        thrust = signals[Signal.THRUST].values
        return Stretch(self._start, signals) if thrust.mean() > 0 else None

    def _series(self, signal: Signal) -> Series | None:
        if not self._samples[signal]:
            return None
        rows = np.array(self._samples[signal])
        times = rows[:, 0] - self._start
        begin, margin = (0.0, 0.0) if signal in _STATES else (-RUN_UP, MAX_GAP)
        if signal is Signal.ATTITUDE:
            margin = MAX_GAP
        inside = (times >= begin - margin) & (times <= LENGTH + margin)
        if np.diff(np.r_[begin, times[inside], LENGTH]).max() > MAX_GAP:
            return None
        return Series(times[inside], rows[inside, 1:])


def _borne(lift: np.ndarray, usual: float) -> bool:
    """One quarter of a second alone may be the motors' lag after a cut in thrust."""
    carried = lift > _CARRIED * usual
    return bool((carried[1:] & carried[:-1]).any())
