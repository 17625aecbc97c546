"""The thrust's gain and the drag, from the balance of forces over quarters of a second.

    v' + g = lift x thrust x R e3 - R diag(drag) R^T v + wind + R (tilt + glide)

The wind is steady and level. `tilt` allows for an attitude that is not quite the rotors', and
`glide` for their greater lift in forward flight. Gusts count as outliers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucenter_ros.estimation.identification.actuators import Response
from ucenter_ros.estimation.identification.channels import Channel
from ucenter_ros.estimation.identification.measured import Measured, standard_errors
from ucenter_ros.estimation.identification.stretches import GRAVITY, Signal, Stretch

_SPAN = 0.25  # s
_STARTS, _ROUNDS = 12, 8
_CALM_PERCENT = 10  # of the spans, at least, that must be calm
_LEAST_NOISE = 0.02  # m/s^2
_OUTLIER = 4.0  # times the noise
_LIFT, _DRAG = 0, slice(1, 4)
# The size that each unknown may have before the flight is seen: lift, drag, wind, tilt and glide.
_CALM = np.array([1e6, *[0.3] * 3, *[1e-3] * 4, 0.02])
_WINDY = np.array([1e6, *[1.0] * 3, *[2.0] * 2, *[0.3] * 2, 0.02])


class Forces(NamedTuple):
    """`lift` is the acceleration for one unit of thrust. `drag` is for each body axis, in 1/s."""

    lift: Measured
    drag: tuple[Measured, ...]


def fit_forces(stretches: Sequence[Stretch], thrust: Channel, response: Response) -> Forces:
    """By robust least squares, from several starts.

    Of a flight that met wind in places, the part with the least scatter decides, which is the calm.
    """
    spans = [_spans(*pair) for pair in zip(stretches, thrust.output(response), strict=True)]
    groups = np.repeat(np.arange(len(spans)), [measured.size for measured, _ in spans])
    measured, regressors = (np.concatenate(part) for part in zip(*spans, strict=True))
    each = np.arange(len(measured))
    starts = [each, *np.array_split(each, min(len(spans), _STARTS))]
    tries = [_reweighted(measured, regressors, np.isin(each, start)) for start in starts]
    misses = min(tries, key=_noise)
    for _ in range(_ROUNDS):  # those weights find the calm part, but waste most of it
        noise = _noise(misses)
        rows, targets = _weighted(measured, regressors, (misses < _OUTLIER * noise) / noise, _WINDY)
        values = np.linalg.lstsq(rows, targets, rcond=None)[0]
        misses = np.linalg.norm(measured - regressors @ values, axis=1)
    residuals = targets - rows @ values
    groups = np.r_[groups, np.full(len(_WINDY), -1)]
    found = list(map(Measured, values.tolist(), standard_errors(rows, residuals, groups).tolist()))
    return Forces(found[_LIFT], tuple(found[_DRAG]))


def _reweighted(measured: np.ndarray, regressors: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The miss in each span, under the weights of Geman and McClure. At first there is no wind."""
    weights = start / _LEAST_NOISE
    for prior in [_CALM] * _ROUNDS + [_WINDY] * _ROUNDS:
        values = np.linalg.lstsq(*_weighted(measured, regressors, weights, prior), rcond=None)[0]
        misses = np.linalg.norm(measured - regressors @ values, axis=1)
        noise = min(_noise(misses), max(float(np.median(misses[start])), _LEAST_NOISE))
        weights = noise / (noise**2 + misses**2)
    return np.asarray(misses)


def _noise(misses: np.ndarray) -> float:
    return max(float(np.percentile(misses, _CALM_PERCENT)), _LEAST_NOISE)


def _weighted(
    measured: np.ndarray, regressors: np.ndarray, weights: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the targets of the least squares, with the prior's last."""
    rows = (regressors * weights[:, None, None]).reshape(-1, len(prior))
    targets = np.r_[(measured * weights[:, None]).ravel(), np.zeros(len(prior))]
    return np.vstack([rows, np.diag(1 / prior)]), targets


def _spans(stretch: Stretch, impulse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean force per mass in each span (m, 3), and its regressors (m, 3, unknowns)."""
    times, velocity = stretch.signals[Signal.VELOCITY]
    steps = np.diff(times)[:, None, None]
    rotations = stretch.rotations((times[1:] + times[:-1]) / 2)
    in_body = np.einsum("nij,ni->nj", rotations, (velocity[1:] + velocity[:-1]) / 2)
    regressors = np.concatenate(
        [
            rotations[..., 2:] * impulse[:, None, None],
            -rotations * in_body[:, None] * steps,
            np.eye(3)[:, :2] * steps,
            rotations[..., :2] * steps,
            rotations[..., 2:] * np.sum(in_body[:, :2] ** 2, axis=1)[:, None, None] * steps,
        ],
        axis=2,
    )
    # Triangles, not boxes: the change across a box has the whole noise of its two end samples.
    centres = np.arange(times[0] + _SPAN, times[-1] - _SPAN / 2, _SPAN)
    shares = np.maximum(1 - np.abs((times[1:] + times[:-1]) / 2 - centres[:, None]) / _SPAN, 0)
    shares /= shares @ np.diff(times)[:, None]
    return shares @ np.diff(velocity, axis=0) + GRAVITY, np.tensordot(shares, regressors, 1)
