"""One measured velocity or rate, and the command that drives it.

A controller answers the noise of its sensors, so plain least squares would take the noise for the
vehicle's response. Only the innovations, each sample's surprise given all before it, are free of
that (Ljung, System Identification, on the direct method in closed loop). They are the errors
whitened by the Cholesky factor of their covariance, which has three parts: the sensor's noise, a
white acceleration, and one that wanders like the wind.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from ucenter_ros.estimation.identification import actuators
from ucenter_ros.estimation.identification.actuators import Response
from ucenter_ros.estimation.identification.stretches import GRAVITY, Signal, Stretch

# Powers of ten of the variances for each sample, as multiples of the sensor's.
_WHITE, _WANDERING = (-3.0, -1.0, 1.0), (-7.0, -4.0, -1.0)
_REFINEMENTS = (1.0, 0.5, 0.25)
_OFFSET = 1e5  # of the acceleration at a stretch's start, which is not known


@dataclass
class Channel:
    """For each stretch: change = slope x the actuator's output + shares of the other causes."""

    name: str
    command: Signal
    stretches: list[int] = field(default_factory=list)  # which ones have it
    times: list[np.ndarray] = field(default_factory=list)  # (n + 1,)
    change: list[np.ndarray] = field(default_factory=list)  # (n,) from one time to the next
    others: list[np.ndarray] = field(default_factory=list)  # (k, n) such as drag
    cells: list[np.ndarray] = field(default_factory=list)  # the command, on the actuators' grid

    def output(self, response: Response) -> list[np.ndarray]:
        actuator = actuators.rate_change if self.command is Signal.RATES else actuators.impulse
        return actuator(np.array(self.cells), self.times, response)

    def through_loop(self, size: int, response: Response) -> np.ndarray:
        """What becomes of the changes that other causes make: a rate loop works against them."""
        if self.command is not Signal.RATES:
            return np.eye(size)
        period = float(np.mean(np.diff(self.times[0])))
        return actuators.sensitivity(size, period, response)


def thrust_channel(stretches: Sequence[Stretch], held: bool) -> Channel:
    """The velocity along the thrust. The other cause is the drag along it."""
    channel = Channel("thrust", Signal.THRUST)
    for index, stretch in enumerate(stretches):
        times, velocity = stretch.signals[Signal.VELOCITY]
        steps, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        axis = stretch.rotations(middles)[..., 2]
        pushed = np.diff(velocity, axis=0) + steps[:, None] * GRAVITY
        channel.stretches.append(index)
        channel.times.append(times)
        channel.change.append(np.sum(axis * pushed, axis=1))
        channel.others.append(-steps * np.sum(axis * velocity[:-1], axis=1)[None])
        channel.cells += [*actuators.on_grid(stretch.signals[Signal.THRUST], held)]
    return channel


def turn_channels(stretches: Sequence[Stretch], command: Signal, held: bool) -> list[Channel]:
    """The three body rates.

    The other causes are the gyroscopic coupling, the moment of the rotors' drag, and damping.
    """
    channels = [Channel(name, command) for name in ("roll", "pitch", "yaw")]
    for index, stretch in enumerate(stretches):
        if command not in stretch.signals:
            continue
        times, spin = stretch.signals[Signal.SPIN]
        cells = actuators.on_grid(stretch.signals[command], held)
        velocity = stretch.signals[Signal.VELOCITY].at(times[:-1])
        forward, left, _ = np.einsum("nij,ni->jn", stretch.rotations(times[:-1]), velocity)
        for axis, channel in enumerate(channels):
            coupling = np.delete(spin[:-1], axis, axis=1).prod(axis=1)
            causes = coupling, forward if axis == 1 else left, spin[:-1, axis]
            channel.stretches.append(index)
            channel.times.append(times)
            channel.change.append(np.diff(spin[:, axis]))
            channel.others.append(np.diff(times) * np.array(causes))
            channel.cells.append(cells[axis])
    return [channel for channel in channels if channel.stretches]


class Innovations:
    """A channel's errors, made white and of unit size. `adapt` chooses how, and comes first."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        lengths = np.array([len(change) for change in channel.change])
        self._valid = np.arange(lengths.max()) < lengths[:, None]
        self._change = self._padded(channel.change)
        causes = zip(*channel.others, strict=True)
        self._others = np.array([self._padded(list(cause)) for cause in causes])
        self._weights = self._valid / (self._change[self._valid].std() + 1e-9)
        self._noise: tuple[float, float] | None = None
        self.groups = np.repeat(channel.stretches, lengths)
        self.cost = math.inf  # minus the log of the likelihood, as of the last `adapt`

    def regress(self, response: Response) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The innovations, the regressors and their coefficients. The slope comes first."""
        output = self._padded(self.channel.output(response))
        return self._regress(output, self._loop, self._whitener, self._weights)

    def adapt(self, response: Response) -> None:
        """Take the likeliest covariance, and give less weight to stretches that fit badly."""
        output = self._padded(self.channel.output(response))
        loop = self._loop = self.channel.through_loop(self._valid.shape[1], response)
        sensor, white, wandering = _covariances(loop)
        counts, weights = self._valid.sum(axis=1), self._weights
        self.cost = math.inf

        def attempt(noise: tuple[float, float]) -> None:
            factor = np.linalg.cholesky(
                sensor + 10 ** noise[0] * white + 10 ** noise[1] * wandering
            )
            whitener = solve_triangular(factor, np.eye(len(factor)), lower=True)
            errors = np.zeros(self._valid.shape)
            errors[self._valid] = self._regress(output, loop, whitener, weights)[0]
            # From the mean size, so that a moment of saturated motors does not set the noise.
            variances = np.pi / 2 * (np.abs(errors).sum(axis=1) / counts / weights[:, 0]) ** 2
            variances = np.maximum(variances, max(np.median(variances), 1e-14))
            volume = np.sum(self._valid * np.log(np.diag(whitener)))
            if (cost := counts @ np.log(variances) / 2 - volume) < self.cost:
                self.cost, self._noise, self._whitener = cost, noise, whitener
                self._weights = self._valid / np.sqrt(variances)[:, None]

        for noise in [self._noise] if self._noise else itertools.product(_WHITE, _WANDERING):
            attempt(noise)
        for step, move in itertools.product(_REFINEMENTS, ((1, 0), (-1, 0), (0, 1), (0, -1))):
            assert self._noise is not None
            attempt((self._noise[0] + step * move[0], self._noise[1] + step * move[1]))

    def _regress(
        self, output: np.ndarray, loop: np.ndarray, whitener: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        by_rates = self.channel.command is Signal.RATES
        others = self._others @ loop.T if by_rates else self._others
        white = np.array([self._change, output, *others]) @ whitener.T * weights
        change, regressors = white[0, self._valid], white[1:, self._valid].T
        if by_rates:  # the loop ends at the rate that it was asked for
            rest = np.linalg.lstsq(regressors[:, 1:], change - regressors[:, 0], rcond=None)[0]
            coefficients = np.r_[1.0, rest]
        else:
            coefficients = np.linalg.lstsq(regressors, change, rcond=None)[0]
        return change - regressors @ coefficients, regressors, coefficients

    def _padded(self, rows: list[np.ndarray]) -> np.ndarray:
        padded = np.zeros(self._valid.shape)
        padded[self._valid] = np.concatenate(rows)
        return padded


def _covariances(loop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the changes: from the sensor and the unknown start, and from the two accelerations.

    Their upper left corners serve a shorter stretch.
    """
    size = len(loop)
    sensor = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    steps = np.cumsum(loop[:, ::-1], axis=1)[:, ::-1]  # the answer to a step at each time
    start = _OFFSET * np.outer(steps[:, 0], steps[:, 0])
    return sensor + start, loop @ loop.T, steps @ steps.T
