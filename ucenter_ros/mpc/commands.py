"""Between a plan's controls and the commands: those under way, and the one to send now."""

import itertools

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.estimator import Estimator
from ucenter_ros.estimation.rotors import allocate, bounded
from ucenter_ros.models.layout import ANGULAR, CONTROLS, RATES, TORQUE
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.mpc.step import DELAY_LEGS, Outputs


class Commands(Copyable):
    """Remembers what the last command fed forward."""

    def __init__(self) -> None:
        self._fed = [0.0] * CONTROLS

    def acting(self, time: float, estimator: Estimator) -> list[np.ndarray]:
        """The controls over each leg of the delay, and at its end."""
        response = estimator.response
        last = estimator.mean(time + response.delay, time + response.delay)
        if response.rate_gain:  # a rate loop makes up for the motors' lag
            last[TORQUE] = self._fed[TORQUE] - estimator.disturbance[ANGULAR]
        if not response.delay:
            return [last] * (DELAY_LEGS + 1)
        ends = [time + response.delay * leg / DELAY_LEGS for leg in range(DELAY_LEGS + 1)]
        return [*(estimator.mean(*leg) for leg in itertools.pairwise(ends)), last]

    def next(
        self, outputs: Outputs, period: float, estimator: Estimator, settings: Tuning
    ) -> tuple[np.ndarray, np.ndarray]:
        """The wrench and the rates to send now.

        The plan's first control is the mean over its interval, but the command is held for a
        `period` only. So what is fed forward is taken back to that time.
        """
        response, lookahead, scale = estimator.response, estimator.lookahead, estimator.scale
        (first, second), left = outputs.feed.tolist(), max(1 - period / settings.mpc.dt, 0)
        early = [(a - b) * left / 2 for a, b in zip(first, second, strict=True)]
        self._fed = [a + b for a, b in zip(first, early, strict=True)]
        wrench = allocate((outputs.u[0] + early) * scale, settings.vehicle)
        axes = outputs.x[0].tolist()[RATES], wrench.tolist()[TORQUE], scale.tolist()[TORQUE]
        rates = [rate + lookahead * torque / unit for rate, torque, unit in zip(*axes, strict=True)]
        if response.rate_gain:
            lead = 1 / response.rate_gain - response.lag + period / 2 - lookahead
            rates = [rate + lead * fed for rate, fed in zip(rates, self._fed[TORQUE], strict=True)]
        return wrench, np.array(bounded(rates, settings.limits.body_rate))
