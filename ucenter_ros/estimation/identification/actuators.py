"""What a command becomes on its way through the delay, the motors and the autopilot's rate loop.

    motors:     lag y' = u(t - delay) - y
    rate loop:  lag w'' + w' = gain (u(t - delay) - w)

Commands are put on a fine grid, filtered there, and read at the times of the measurements.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from ucenter_ros.estimation.identification.stretches import LENGTH, RUN_UP, Series

STEP = 0.002  # s
EDGES = np.arange(-RUN_UP, LENGTH + 0.05, STEP)
_CENTRES = EDGES[:-1] + STEP / 2


class Response(NamedTuple):
    """Seconds, seconds, and 1/s."""

    delay: float
    lag: float
    rate_gain: float = 20.0


def on_grid(commands: Series, held: bool) -> np.ndarray:
    """The mean of each column in each cell, (k, cells).

    A command is `held` until the next, or else is a sample of one that changed meanwhile.
    """
    if not held:
        return commands.at(_CENTRES).T
    times = np.r_[EDGES[0] - 1, commands.times[1:], EDGES[-1] + 1]
    areas = np.cumsum(commands.values * np.diff(times)[:, None], axis=0)
    integral = Series(times, np.vstack([np.zeros_like(areas[:1]), areas]))
    return np.diff(integral.at(EDGES), axis=0).T / STEP


def impulse(cells: np.ndarray, times: list[np.ndarray], response: Response) -> list[np.ndarray]:
    """For each row of cells, the integral of what the motors deliver between its times."""
    fade = math.exp(-STEP / response.lag)
    first = cells[:, :1]
    ends = lfilter([1 - fade], [1, -fade], cells - first)
    # The integral of the output is that of the input, less the lag times the output's rise.
    integrals = np.cumsum(cells, axis=1) * STEP - response.lag * ends
    return [
        np.diff(np.interp(own - response.delay, EDGES[1:], integral))
        for own, integral in zip(times, integrals, strict=True)
    ]


def rate_change(cells: np.ndarray, times: list[np.ndarray], response: Response) -> list[np.ndarray]:
    """For each row of cells, how the body rate changes between its times."""
    rates = lfilter(*_rate_loop(STEP, response), cells - cells[:, :1])
    return [
        np.diff(np.interp(own - response.delay, _CENTRES, rate))
        for own, rate in zip(times, rates, strict=True)
    ]


def sensitivity(size: int, period: float, response: Response) -> np.ndarray:
    """From samples of an outside acceleration to what the rate loop leaves of it, (size, size)."""
    pulse = np.eye(1, size)[0]
    return np.asarray(toeplitz(pulse - lfilter(*_rate_loop(period, response), pulse), 0 * pulse))


def _rate_loop(period: float, response: Response) -> tuple[list[float], list[float]]:
    """The bilinear transform of gain / (lag s^2 + s + gain)."""
    s, gain = 2 / period, response.rate_gain
    inertial = response.lag * s * s
    return [gain, 2 * gain, gain], [inertial + s + gain, 2 * (gain - inertial), inertial - s + gain]
