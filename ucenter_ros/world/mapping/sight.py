"""How far one scan saw in each direction: a range image, in bins of elevation and azimuth.

A cloud leaves out the rays that did not return, or gives them no direction. They are found here,
as the empty bins within the sensor's view.
"""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.world.kernels import Point, helper, kernel

BIN = math.radians(2.0)
ROWS, COLUMNS = 90, 180
ELEVATIONS = BIN * (np.arange(ROWS) + 0.5) - math.pi / 2
AZIMUTHS = BIN * (np.arange(COLUMNS) + 0.5) - math.pi
DIRECTIONS = np.stack(
    [
        np.outer(np.cos(ELEVATIONS), np.cos(AZIMUTHS)),
        np.outer(np.cos(ELEVATIONS), np.sin(AZIMUTHS)),
        np.outer(np.sin(ELEVATIONS), np.ones(COLUMNS)),
    ],
    axis=-1,
)
_FURTHEST = 1000.0  # m; a point beyond this is a driver's way to say that nothing returned
_FEW = 3  # bins with a return, in one row or column, that show it to be in view


class View(NamedTuple):
    """What a sensor is known to cover, about its forward axis x and its upward axis z."""

    azimuth: float  # rad to either side
    lowest: float  # rad
    highest: float
    range: float  # m of the furthest return so far


class Sight(NamedTuple):
    """Ranges (ROWS, COLUMNS) to which space was free; 0 where the scan says nothing."""

    nearest: np.ndarray  # in each bin
    surest: np.ndarray  # the least of each bin and its neighbours
    returned: np.ndarray  # whether that range ends on something
    furthest: float
    view: View


def sight(
    ends: np.ndarray, unanswered: np.ndarray | None, own: np.ndarray, view: View, sure: float
) -> Sight:
    """The range image of returns (n, 3), of which those marked `own` are on the vehicle."""
    ranges, shadowed = np.full((ROWS, COLUMNS), np.inf), np.zeros((ROWS, COLUMNS), np.bool_)
    _bin_returns(ends, own, ranges, shadowed)
    returned = np.isfinite(ranges)
    if unanswered is None:
        view = _widened(view, ranges, returned)
        rows = (view.lowest - BIN / 2 < ELEVATIONS) & (view.highest + BIN / 2 > ELEVATIONS)
        silent = np.outer(rows, np.abs(AZIMUTHS) < view.azimuth + BIN / 2)
    else:
        asked = np.full((ROWS, COLUMNS), np.inf)
        _bin_returns(unanswered, np.zeros(len(unanswered), np.bool_), asked, shadowed)
        silent = np.isfinite(asked)
        view = _widened(view, ranges, returned | silent)
    # Beams may be further apart than bins: an empty bin is no freer than its neighbours.
    beside = _least_around(ranges)
    open_ = np.where(np.isfinite(beside), beside, max(view.range, sure))
    nearest = np.where(returned, ranges, np.where(silent & ~shadowed, open_, 0.0))
    return Sight(nearest, _least_around(nearest), np.isfinite(beside), nearest.max(), view)


def _widened(view: View, ranges: np.ndarray, covered: np.ndarray) -> View:
    """The view, with the bins that this scan covers. A few stray points do not count."""
    elevations = ELEVATIONS[covered.sum(axis=1) >= _FEW]
    azimuths = np.abs(AZIMUTHS[covered.sum(axis=0) >= _FEW])
    found = ranges[np.isfinite(ranges)]
    return View(
        float(azimuths.max(initial=view.azimuth)),
        float(elevations.min(initial=view.lowest)),
        float(elevations.max(initial=view.highest)),
        max(view.range, float(np.partition(found, -_FEW)[-_FEW]) if len(found) >= _FEW else 0.0),
    )


def _least_around(image: np.ndarray) -> np.ndarray:
    across = np.minimum(image, np.minimum(np.roll(image, 1, axis=1), np.roll(image, -1, axis=1)))
    padded = np.vstack([across[:1], across, across[-1:]])
    return np.minimum(across, np.minimum(padded[:-2], padded[2:]))


@helper
def is_return(point: Point) -> bool:
    """NaN, infinity and zero are what drivers write when there is none."""
    x, y, z = point
    return 1e-6 < x * x + y * y + z * z < _FURTHEST**2


@helper
def bin_of(point: Point) -> tuple[int, int]:
    """The row and column of a direction."""
    x, y, z = point
    row = int((_angle(z, math.sqrt(x * x + y * y)) + math.pi / 2) / BIN)
    return min(row, ROWS - 1), min(int((_angle(y, x) + math.pi) / BIN), COLUMNS - 1)


@helper
def _angle(y: float, x: float) -> float:
    """atan2 to a tenth of a degree, at a fifth of its cost."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-30)
    angle = ratio * (math.pi / 4 + (1 - ratio) * (0.2447 + 0.0663 * ratio))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@kernel
def _bin_returns(
    ends: np.ndarray, own: np.ndarray, ranges: np.ndarray, shadowed: np.ndarray
) -> None:
    for n in range(len(ends)):
        x, y, z = ends[n, 0], ends[n, 1], ends[n, 2]
        if is_return((x, y, z)):
            place = bin_of((x, y, z))
            if own[n]:
                shadowed[place] = True
            else:
                ranges[place] = min(ranges[place], math.sqrt(x * x + y * y + z * z))
