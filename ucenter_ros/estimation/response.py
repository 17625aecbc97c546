"""How roll and pitch answer their commands, found in flight by a bank of models.

The node cannot know whether its torque or its rates are flown, nor a delay that no stamp shows. So
each candidate predicts the body rates from the commands sent: a torque behind a delay, a lag and a
gain, or a rate behind a delay and a first-order loop. The model in use gives way only to one that
explains a clear motion much better. A calm hover says nothing, and changes nothing.
"""

import functools
import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from ucenter_ros.copying import Copyable

PERIOD = 0.2  # s between comparisons
_STEP, _TAPS = 0.01, 130  # the commands' grid, and how much of it a prediction looks back on
_POINTS = np.arange(0, 20, 4)  # steps before now at which predictions are compared
_DELAYS = np.arange(0, 0.37, 0.02)
_LAGS = (0.0, 0.03, 0.06, 0.09, 0.13)
_RATE_GAINS = (4.0, 6.0, 9.0, 14.0, 22.0, 40.0)
_LEAST_GAIN, _MOST_GAIN = 0.2, 5.0
_FADE = 0.85  # of the evidence, at each comparison
_CLEAR = 0.3  # (rad/s)^2 of motion, summed over the evidence
_UNEXPLAINED = 0.15  # of the motion, at most, by a model that is taken
_BETTER = 2.5  # times less than by the model in use
_SPAN = _STEP * (_TAPS + _POINTS[-1])


class Response(NamedTuple):
    """A model of the attitude's answer."""

    delay: float  # s from the odometry's stamp until its command acts
    lag: float  # s, of the motors
    gain: float = 1.0  # angular acceleration delivered over that asked
    rate_gain: float = 0.0  # 1/s of the rate loop, or 0 where the torque is flown


class Bank(Copyable):
    """The commands and rates of the last moments, and the evidence for each candidate."""

    def __init__(self) -> None:
        self._commands: deque[tuple[float, ...]] = deque()
        self._rates: deque[tuple[float, ...]] = deque()
        self._due = -np.inf
        self._motion, self._products, self._squares = 0.0, np.zeros(1), np.zeros(1)
        self._missed = 0.0  # by the model in use

    def sent(self, time: float, turning: list[float], rates: list[float]) -> None:
        """Note the roll and pitch of a command: as angular acceleration, and as rates."""
        _keep(self._commands, (time, *turning, *rates))

    def better(self, time: float, rates: list[float], used: Response) -> Response | None:
        """Note the roll and pitch rates. Returns a model that should replace the one in use.

        A rate loop's says nothing of the motors' lag.
        """
        _keep(self._rates, (time, *rates))
        if time < self._due or not self._commands:
            return None
        self._due = time + PERIOD
        sent, measured = _columns(self._commands), _columns(self._rates)
        grid = time - _STEP * np.arange(_TAPS + _POINTS[-1])
        # Before the first command the vehicle was not ours, so wait until that has passed.
        if max(sent[0, 0], measured[0, 0]) > time - _STEP * (len(_band()) + _POINTS[-1]):
            return None
        held = sent[1:, (np.searchsorted(sent[0], grid - _STEP / 2) - 1).clip(0)]
        turning, asked = _windows(held[:2]), _windows(held[2:])
        seen = _windows(np.array([np.interp(grid, measured[0], axis) for axis in measured[1:]]))
        motion = _band() @ seen[: len(_band())]

        models, by_torque, by_rates = _candidates()
        predicted = np.vstack([by_torque @ turning, by_rates @ asked])
        own = used.gain * _kernel(used._replace(gain=1.0)) @ (asked if used.rate_gain else turning)
        self._motion = _FADE * self._motion + motion @ motion
        self._missed = _FADE * self._missed + ((motion - own) ** 2).sum()
        self._products = _FADE * self._products + predicted @ motion
        self._squares = _FADE * self._squares + (predicted**2).sum(axis=1)
        if self._motion < _CLEAR:
            return None

        gains = (self._products / (self._squares + 1e-9)).clip(_LEAST_GAIN, _MOST_GAIN)
        gains[len(by_torque) :] = 1
        missed = self._motion - 2 * gains * self._products + gains**2 * self._squares
        missed += 0.01 * self._motion  # a difference within this is no reason to change
        best = int(missed.argmin())
        if missed[best] > min(_UNEXPLAINED * self._motion, self._missed / _BETTER):
            return None
        self._missed = missed[best]
        return models[best]._replace(gain=float(gains[best]))


def _keep(history: deque[tuple[float, ...]], row: tuple[float, ...]) -> None:
    while history and history[-1][0] >= row[0]:
        history.pop()
    history.append(row)
    while history[min(1, len(history) - 1)][0] < row[0] - _SPAN:
        history.popleft()


def _columns(history: deque[tuple[float, ...]]) -> np.ndarray:
    return np.fromiter(itertools.chain.from_iterable(history), float).reshape(len(history), -1).T


def _windows(axes: np.ndarray) -> np.ndarray:
    """The past (_TAPS, points) of each point of comparison, newest first, for both axes."""
    return np.hstack(list(axes[:, np.arange(_TAPS)[:, None] + _POINTS]))


@functools.cache
def _band() -> np.ndarray:
    """A smoothed second difference. It passes the loop's own frequencies, and no steady torque."""
    difference = np.zeros(33)
    difference[::16] = 1, -2, 1
    return np.convolve(difference, np.full(8, 1 / 8))


@functools.lru_cache(maxsize=256)
def _kernel(model: Response) -> np.ndarray:
    """The weights by which past commands give the band-passed rate."""
    since = np.maximum(_STEP * np.arange(_TAPS + 1) - model.delay, 0)
    lag = 1 / model.rate_gain if model.rate_gain else model.lag
    risen = -np.expm1(-since / max(lag, 1e-6))
    after_a_step = risen if model.rate_gain else since - lag * risen
    return np.convolve(np.diff(after_a_step), _band())[:_TAPS]


@functools.cache
def _candidates() -> tuple[list[Response], np.ndarray, np.ndarray]:
    """The models, torque first, and the kernels of each kind."""
    delays = _DELAYS.round(3).tolist()
    torque = [Response(delay, lag) for delay in delays for lag in _LAGS]
    rates = [Response(delay, 0.0, 1.0, gain) for delay in delays for gain in _RATE_GAINS]
    return torque + rates, np.array([*map(_kernel, torque)]), np.array([*map(_kernel, rates)])
