"""The delay, lag and rate loop that make the channels' innovations smallest."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ucenter_ros.estimation.identification.actuators import Response
from ucenter_ros.estimation.identification.channels import Innovations
from ucenter_ros.estimation.identification.measured import Measured, standard_errors

# A delay below zero is allowed, so that one of zero is not on a bound.
LEAST, MOST = Response(-0.03, 0.001, 1.0), Response(0.25, 0.35, 150.0)
_SCALE = Response(0.01, 0.01, 5.0)
_STARTS = [Response(*pair) for pair in itertools.product((0.0, 0.03, 0.07, 0.14), (0.01, 0.06))]
_MIDDLING = Response(0.02, 0.04)
_DISTINCT = 0.01  # s of lag, below which it acts as a delay does
_ROUNDS = 3
_OUTLIER = 3.0  # standard deviations, beyond which an innovation counts less


class Timing(NamedTuple):
    """`response` has the three values alone."""

    delay: Measured
    lag: Measured
    rate_gain: Measured

    @property
    def response(self) -> Response:
        return Response(self.delay.value, self.lag.value, self.rate_gain.value)


def fit_timing(channels: list[Innovations], start: Response | None = None) -> Timing:
    """Fit the response and the channels' noise in turn."""

    def innovations(values: np.ndarray | Response) -> np.ndarray:
        return np.concatenate([channel.regress(Response(*values))[0] for channel in channels])

    for channel in channels:
        channel.adapt(start or _MIDDLING)
    response = start or min(_STARTS, key=lambda one: float(np.sum(innovations(one) ** 2)))
    for _ in range(_ROUNDS):
        for channel in channels:
            channel.adapt(response)
        found = least_squares(
            innovations, response, bounds=(LEAST, MOST), x_scale=_SCALE, loss="soft_l1",
            f_scale=_OUTLIER, ftol=1e-6, xtol=1e-4, max_nfev=25,
        )  # fmt: skip
        response = Response(*found.x)
    for channel in channels:
        channel.adapt(response)
    groups = np.concatenate([channel.groups for channel in channels])
    # As the lag vanishes, it and the delay become one, and their errors would have no bound.
    more = max(_DISTINCT - response.lag, 0.0)
    near = np.array(response) + (-more, more, 0.0)
    steps = np.diag(_SCALE) / 5
    jacobian = np.transpose([innovations(near + h) - innovations(near - h) for h in steps])
    jacobian /= 2 * np.diag(steps)
    errors = standard_errors(jacobian, np.clip(found.fun, -_OUTLIER, _OUTLIER), groups)
    errors[found.x > 0.98 * np.array(MOST)] = np.inf
    return Timing(*map(Measured, found.x.tolist(), errors.tolist()))


def fit_slope(channel: Innovations, response: Response) -> Measured:
    """The acceleration for one unit of the channel's command."""
    channel.adapt(response)
    innovations, regressors, coefficients = channel.regress(response)
    errors = standard_errors(regressors, innovations, channel.groups)
    return Measured(float(coefficients[0]), float(errors[0]))
