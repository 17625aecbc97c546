"""The answers to a batch, as arrays, and their stored form."""

from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from ucenter_ros.models import mars, quadrotor
from ucenter_ros.planning.batch import MODELS, Batch
from ucenter_ros.solver import Status

FORMAT_VERSION = 1
RESIDUALS = ("defect", "boundary", "violation", "between")
_RESIDUAL_TEXTS = (
    "it departs from the dynamics",
    "it misses the goal",
    "it violates a constraint",
    "it cuts an obstacle between nodes",
)


def status_name(status: int) -> str:
    """A status in words, such as 'iteration limit'."""
    return Status(int(status)).name.lower().replace("_", " ")


@dataclass
class Plans:
    """One row per case.

    A case that was refused before solving has NaN for its states, cost and residuals. Its controls
    are finite and within their bounds, like all others.
    """

    x: np.ndarray  # (B, N + 1, nx)
    u: np.ndarray  # (B, N, nu)
    status: np.ndarray  # (B,) values of Status
    cost: np.ndarray  # (B,)
    iterations: np.ndarray  # (B,)
    residuals: np.ndarray  # (B, 4) the largest of each kind in RESIDUALS
    solve_seconds: float = 0.0  # without compilation
    reasons: dict[int, str] = field(default_factory=dict)  # why a case was refused, by its index

    @classmethod
    def blank(cls, batch: Batch) -> "Plans":
        """Room for the answers to a batch."""
        count, model = len(batch), MODELS[batch.model]
        return cls(
            x=np.full((count, batch.horizon + 1, model.states), np.nan),
            u=np.repeat(_idle_controls(batch)[:, None], batch.horizon, axis=1),
            status=np.full(count, Status.INVALID_INPUT, np.uint8),
            cost=np.full(count, np.nan),
            iterations=np.zeros(count, np.int32),
            residuals=np.full((count, len(RESIDUALS)), np.nan),
        )

    @property
    def success(self) -> np.ndarray:
        """Which plans are solved, and so verified on the nonlinear problem."""
        return self.status == Status.SOLVED

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that have one row per case, by their stored names."""
        names = ("x", "u", "success", "status", "cost", "iterations", "residuals")
        return {name: getattr(self, name) for name in names}

    def explain(self, case: int) -> str:
        """A case's status, with the reason or the worst residual."""
        status = status_name(self.status[case])
        if case in self.reasons:
            return f"{status}: {self.reasons[case]}"
        residuals = self.residuals[case]
        if self.success[case] or not np.isfinite(residuals).all():
            return status
        worst = np.argmax(residuals - [0, 0, 0, quadrotor.BETWEEN_NODES])
        return f"{status}: {_RESIDUAL_TEXTS[worst]} by {residuals[worst]:.2g}"

    def summary(self, listed: int = 10) -> str:
        """How many are solved, then a line for each of the first few that are not."""
        unsolved = np.flatnonzero(~self.success)
        lines = [f"solved {len(self.status) - len(unsolved)} of {len(self.status)}"]
        lines += [f"case {case}: {self.explain(case)}" for case in unsolved[:listed]]
        if len(unsolved) > listed:
            lines.append(f"and {len(unsolved) - listed} more unsolved")
        return "\n".join(lines)


def _idle_controls(batch: Batch) -> np.ndarray:
    """Hover thrust as far as the vehicle's values allow, or the lander's least thrust."""
    u = np.zeros((len(batch), MODELS[batch.model].controls))
    if batch.model == "mars":
        u[:, 0] = mars.MIN_THRUST
    else:
        vehicle = batch.params.vehicle
        with np.errstate(over="ignore"):
            hover = np.minimum(vehicle.mass * quadrotor.GRAVITY, vehicle.max_thrust)
        u[:, 0] = np.nan_to_num(hover, posinf=0).clip(0)
    return u


def write_arrays(file: BinaryIO, batch: Batch, arrays: dict[str, Any]) -> None:
    """Write an .npz that describes itself and that `np.load` reads without pickle."""
    header: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "model": batch.model,
        "dt": batch.params.duration / batch.horizon,
        "status_names": [status_name(status) for status in Status],
        "residual_names": RESIDUALS,
    }
    np.savez(file, **header, **arrays)
