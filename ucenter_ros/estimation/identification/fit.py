"""The whole fit, on three quarters of a flight, and its trial on the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucenter_ros.estimation.identification.actuators import Response
from ucenter_ros.estimation.identification.channels import (
    Channel,
    Innovations,
    thrust_channel,
    turn_channels,
)
from ucenter_ros.estimation.identification.forces import Forces, fit_forces
from ucenter_ros.estimation.identification.measured import UNKNOWN, Measured
from ucenter_ros.estimation.identification.stretches import Signal, Stretch
from ucenter_ros.estimation.identification.timing import Timing, fit_slope, fit_timing

MIN_STRETCHES = 3
MIN_EXPLAINED = 0.3  # of an acceleration, below which its fit is not believed
_SMOOTHING = 0.08  # s over which the trial's accelerations are taken
_DECISIVE = 10.0  # in the log of the odds
_WIDE = 0.5  # m/s^2
_INSTANT = Response(0.0, 1e-4, 1e4)


class Curve(NamedTuple):
    """One channel's acceleration in the liveliest of some stretches."""

    name: str
    times: np.ndarray  # on the flight's clock
    measured: np.ndarray
    fitted: np.ndarray
    instant: np.ndarray  # with no delay and no lag
    explained: float  # share of the measured variance, over all of them


class Fit(NamedTuple):
    """Slopes and `forces.lift` are accelerations for one unit of a command."""

    timing: Timing
    forces: Forces
    torque_slopes: tuple[Measured, ...]  # none if the torques were not what it flew by
    by_rates: bool
    certain: bool  # whether the flight could tell rates from torques
    curves: list[Curve]  # of the trial
    overall: list[Curve]  # of the whole flight, since the trial alone may have been calm
    fitted: int  # stretches
    tried: int

    def explained(self, channel: int) -> float:
        """Of thrust, roll, pitch or yaw."""
        return self.overall[channel].explained if channel < len(self.overall) else 0.0

    @property
    def explains_turns(self) -> bool:
        return max(self.explained(1), self.explained(2)) >= MIN_EXPLAINED

    @property
    def contradicted(self) -> bool:
        """Whether the thrust asked swings widely, and the motion follows none of the commands."""
        thrust = self.overall[0]
        return thrust.fitted.std() > _WIDE and thrust.explained < 0 and not self.explains_turns


def fit(
    stretches: Sequence[Stretch], onboard: bool = False, held: bool = True, via: str = ""
) -> Fit:
    """From at least MIN_STRETCHES.

    `onboard` an autopilot both its rates and its torques were flown. Of a controller's two only one
    was: the one that `via` names, or else the likelier. Commands that are not `held` are samples
    of faster ones.
    """
    ranked = sorted(stretches, key=Stretch.liveliness, reverse=True)
    trial = ranked[2::4]
    used = [stretch for rank, stretch in enumerate(ranked) if rank % 4 != 2]
    thrust = Innovations(thrust_channel(used, held))
    torques = list(map(Innovations, turn_channels(used, Signal.TORQUE, held)))
    # Yaw is weak, soon saturates, and has its own gain in an autopilot.
    rates = list(map(Innovations, turn_channels(used, Signal.RATES, held)[:2]))
    if via == "wrench":
        rates = []
    elif via == "rates" and not onboard:
        torques = []

    timing, cost = _timing(thrust, torques[:2] or rates)
    certain = True
    if torques and rates and onboard:
        timing = timing._replace(rate_gain=_rate_gain(rates, timing))
    elif torques and rates:
        other, other_cost = _timing(thrust, rates)
        odds = cost - other_cost  # the log of those for rates
        # In doubt the torques set the timing: a needless rate loop would take a part of the lag.
        timing, torques, rates = (other, [], rates) if odds > _DECISIVE else (timing, torques, [])
        certain = abs(odds) > _DECISIVE
    response = timing.response
    if not rates:
        timing = timing._replace(rate_gain=UNKNOWN)

    torque_slopes = tuple(fit_slope(channel, response) for channel in torques)
    forces = fit_forces(used, thrust.channel, response)
    coefficients = [np.array([forces.lift.value, forces.drag[2].value])]
    coefficients += [model.regress(response)[2] for model in torques or rates]

    def curves(part: Sequence[Stretch]) -> list[Curve]:
        turns = turn_channels(part, Signal.TORQUE if torques else Signal.RATES, held)
        pairs = zip([thrust_channel(part, held), *turns], coefficients, strict=False)
        return [_curve(*pair, part, response) for pair in pairs]

    trials = curves(trial), curves(ranked), len(used), len(trial)
    found = Fit(timing, forces, torque_slopes, bool(rates), certain, *trials)
    # Turns that only answer the gyro's noise would give the controller's timing, not the vehicle's.
    return found if found.explains_turns else found._replace(timing=fit_timing([thrust]))


def _timing(thrust: Innovations, turns: list[Innovations]) -> tuple[Timing, float]:
    timing = fit_timing([thrust, *turns])
    return timing, sum(channel.cost for channel in (thrust, *turns))


def _rate_gain(rates: list[Innovations], timing: Timing) -> Measured:
    return fit_timing(rates, timing.response).rate_gain


def _curve(
    channel: Channel, coefficients: np.ndarray, trial: Sequence[Stretch], response: Response
) -> Curve:
    """The model is given each stretch's mean, which is the wind's or the trim's."""
    slope, shares = coefficients[0], coefficients[1:]
    curves = []
    outputs = zip(channel.output(response), channel.output(_INSTANT), strict=True)
    for row, (delivered, asked) in enumerate(outputs):
        times = channel.times[row]
        rest = channel.through_loop(len(delivered), response) @ (shares @ channel.others[row])
        width = max(round(_SMOOTHING / np.diff(times).mean()), 1)
        changes = [channel.change[row], slope * delivered + rest, slope * asked + rest]
        totals = np.cumsum(np.pad(changes, ((0, 0), (1, 0))), axis=1)
        means = (totals[:, width:] - totals[:, :-width]) / (times[width:] - times[:-width])
        means += means[0].mean() - means.mean(axis=1, keepdims=True)
        middles = trial[channel.stretches[row]].start + (times[width:] + times[:-width]) / 2
        curves.append((middles, *means))
    missed = sum(np.var(measured - fitted) for _, measured, fitted, _ in curves)
    spread = sum(np.var(measured) for _, measured, _, _ in curves)
    explained = float(1 - missed / max(spread, 1e-12))
    return Curve._make([channel.name, *curves[0], explained])
