"""A fitted number with its uncertainty."""

import math
from typing import NamedTuple

import numpy as np


class Measured(NamedTuple):
    """`error` is one standard deviation."""

    value: float
    error: float

    def within(self, share: float, floor: float = 0.0) -> bool:
        """Whether the error is at most a share of the value, or at most the floor."""
        return self.error <= max(share * abs(self.value), floor)

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.error * factor)

    def inverse(self) -> "Measured":
        return Measured(1 / self.value, self.error / self.value**2) if self.value > 0 else UNKNOWN


UNKNOWN = Measured(math.nan, math.inf)


def standard_errors(jacobian: np.ndarray, residuals: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of a least-squares fit whose rows belong to groups, within which errors may be alike.

    It is the larger of the usual estimate and the jackknife's, which leaves out each group in turn.
    """
    scale = np.linalg.norm(jacobian, axis=0)
    shown = scale > 1e-9
    unit = jacobian[:, shown] / scale[shown]
    information = unit.T @ unit + 1e-12 * np.eye(shown.sum())
    usual = np.mean(residuals**2) * np.diag(np.linalg.inv(information))
    shifts = []
    for group in np.unique(groups):
        rows, own = unit[groups == group], residuals[groups == group]
        shifts.append(np.linalg.solve(information - rows.T @ rows, rows.T @ own))
    jackknife = (len(shifts) - 1) * np.var(shifts, axis=0)
    errors = np.full(len(scale), math.inf)
    errors[shown] = np.sqrt(np.maximum(usual, jackknife)) / scale[shown]
    return errors
