"""Warnings about solved flights that no vehicle could fly, where no limit forbade them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ucenter_ros.models import flight_limits
from ucenter_ros.models.layout import Z
from ucenter_ros.models.quadrotor import BETWEEN_NODES, NO_FLOOR
from ucenter_ros.mpc.settings import LimitSettings

DIP = 1.0  # m below both of its ends, where the ground of a map may well be
TILT = LimitSettings().tilt

_TEXTS = {
    "ground": "below the ground at z = 0, the lowest by {by:.2f} m (case {case}); set `floor`",
    "dip": "far below both ends, the lowest by {by:.2f} m (case {case}); set `floor`",
    "tilt": f"tilted beyond the controller's default of {TILT:g} rad, "
    "up to {by:.2f} rad (case {case}); set `limits.tilt`",
    "inverted": "upside down, with a tilt of up to {by:.2f} rad (case {case}); set `limits.tilt`",
}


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
            if cases.any():
                case = int(np.where(cases, figure, -np.inf).argmax())
                found = float(figure[case]), first + case
                self.counts[kind] = self.counts.get(kind, 0) + int(cases.sum())
                self.worst[kind] = max(self.worst.get(kind, found), found)

    def lines(self) -> list[str]:
        return [
            f"{count} {'plan flies' if count == 1 else 'plans fly'} "
            + text.format(by=self.worst[kind][0], case=self.worst[kind][1])
            for kind, text in _TEXTS.items()
            if (count := self.counts.get(kind))
        ]
