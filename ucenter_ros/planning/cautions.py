"""Warnings about solved plans that no vehicle could fly: for want of a limit, or of steps."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ucenter_ros.models import flight_limits
from ucenter_ros.models.layout import Z
from ucenter_ros.models.quadrotor import BETWEEN_NODES, NO_FLOOR
from ucenter_ros.mpc.settings import LimitSettings
from ucenter_ros.planning.batch import MAX_HORIZON

DIP = 1.0  # m below both of its ends, where the ground of a map may well be
TILT = LimitSettings().tilt
COARSE = 0.02  # of a state's range: the error of one step from which a plan gets a warning

_TEXTS = {
    "ground": "below the ground at z = 0, the lowest by {by:.2f} m (case {case}); set `floor`",
    "dip": "far below both ends, the lowest by {by:.2f} m (case {case}); set `floor`",
    "tilt": f"tilted beyond the controller's default of {TILT:g} rad, "
    "up to {by:.2f} rad (case {case}); set `limits.tilt`",
    "inverted": "upside down, with a tilt of up to {by:.2f} rad (case {case}); set `limits.tilt`",
    "step": "in steps that are off by up to {by:.0%} of a state's range (case {case}); {advice}",
}


def shorter_steps(horizon: int | None, error: float = math.nan) -> str:
    """What to change when a step is off by this share. A user's own model has no horizon here."""
    if horizon is None:
        return "give RK4 more substeps"
    # RK4's error falls with the fourth power of the step.
    factor = 1.25 * (error / COARSE) ** 0.25 if COARSE < error < math.inf else 4
    if (wanted := math.ceil(horizon * factor)) > MAX_HORIZON:
        return "shorten `duration`, or split the flight"
    return f"raise `horizon` to {wanted} or more, or shorten `duration`"


@dataclass
class Cautions:
    """For each kind, the number of plans so far, and the worst figure with its case."""

    counts: dict[str, int] = field(default_factory=dict)
    worst: dict[str, tuple[float, int]] = field(default_factory=dict)

    def add(
        self, x: np.ndarray, solved: np.ndarray, floor: ArrayLike, tilt: ArrayLike, first: int = 0
    ) -> None:
        """Take flights (B, N + 1, 13) numbered from `first`, with floors and limits on tilt."""
        height, leaning = x[..., Z], flight_limits.tilt(x).max(axis=1)
        lowest, end = height.min(axis=1), np.minimum(height[:, 0], height[:, -1])
        no_floor = solved & np.less_equal(floor, NO_FLOOR)
        underground = no_floor & (end > -BETWEEN_NODES) & (lowest < -BETWEEN_NODES)
        no_limit = solved & np.isinf(tilt)
        inverted = no_limit & (leaning > np.pi / 2)
        for kind, cases, figure in (
            ("ground", underground, -lowest),
            ("dip", no_floor & ~underground & (end - lowest > DIP), end - lowest),
            ("tilt", no_limit & ~inverted & (leaning > TILT), leaning),
            ("inverted", inverted, leaning),
        ):
            self._note(kind, cases, figure, first)

    def add_steps(self, integration: np.ndarray, solved: np.ndarray, first: int = 0) -> None:
        """Take the error of each plan's worst step, for any model."""
        self._note("step", solved & (integration > COARSE), integration, first)

    def _note(self, kind: str, cases: np.ndarray, figure: np.ndarray, first: int) -> None:
        if cases.any():
            case = int(np.where(cases, figure, -np.inf).argmax())
            found = float(figure[case]), first + case
            self.counts[kind] = self.counts.get(kind, 0) + int(cases.sum())
            self.worst[kind] = max(self.worst.get(kind, found), found)

    def lines(self, horizon: int | None) -> list[str]:
        """One for each kind that was found."""
        advice = shorter_steps(horizon, self.worst.get("step", (0, 0))[0])
        return [
            f"{count} {'plan flies' if count == 1 else 'plans fly'} "
            + text.format(by=self.worst[kind][0], case=self.worst[kind][1], advice=advice)
            for kind, text in _TEXTS.items()
            if (count := self.counts.get(kind))
        ]
