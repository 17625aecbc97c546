"""The answers to a batch, as arrays, and their stored form."""

from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from ucenter_ros.models import mars, quadrotor
from ucenter_ros.planning.batch import MODELS, Batch
from ucenter_ros.planning.cautions import shorter_steps
from ucenter_ros.solver import Result, Status

FORMAT_VERSION = 1
RESIDUALS = ("defect", "boundary", "violation", "between")
LISTED = 10  # unsolved cases that a summary names
_FIGURES = ("stationarity", "integration")
_RESIDUAL_TEXTS = (
    "it departs from the dynamics",
    "it misses the goal",
    "it violates a constraint",
    "it cuts an obstacle or the fence between nodes",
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
    warnings: list[str] = field(default_factory=list)  # about plans that are solved
    stationarity: Any = None  # (B,) how far each plan is from optimal
    integration: Any = None  # (B,) the error of one step, as a share of a state's range
    details: dict[int, str] = field(default_factory=dict)  # where some unsolved cases fall short

    @classmethod
    def of(cls, result: Result) -> "Plans":
        """From the result of a `BatchSolver`."""
        residuals = np.stack([getattr(result.residuals, name) for name in RESIDUALS], axis=1)
        status = result.status.astype(np.uint8)
        figures = {name: getattr(result.residuals, name) for name in _FIGURES}
        return cls(result.x, result.u, status, result.cost, result.iterations, residuals, **figures)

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
            stationarity=np.full(count, np.nan),
            integration=np.full(count, np.nan),
        )

    @property
    def success(self) -> np.ndarray:
        """Which plans are solved, and so verified on the nonlinear problem."""
        return self.status == Status.SOLVED

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that have one row per case, by their stored names."""
        names = ("x", "u", "success", "status", "cost", "iterations", "residuals", *_FIGURES)
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    def put(self, cases: np.ndarray, answers: "Plans") -> None:
        """Fill in the rows of these cases."""
        for name, values in answers.arrays().items():
            if name != "success":
                getattr(self, name)[cases] = values

    def explain(self, case: int) -> str:
        """A case's status, with the reason or the worst residual."""
        status = status_name(self.status[case])
        if case in self.reasons:
            return f"{status}: {self.reasons[case]}"
        if case in self.details:
            return f"{status}: {self.details[case]}"
        if self.status[case] == Status.STEP_TOO_LONG:
            return f"{status}: {shorter_steps(self.u.shape[1], self.integration[case])}"
        if self.status[case] == Status.FEASIBLE:
            return f"{status}: it holds every constraint, but is not shown to be optimal"
        residuals = self.residuals[case]
        if self.success[case] or not np.isfinite(residuals).all():
            return status
        worst = np.argmax(residuals - [0, 0, 0, quadrotor.BETWEEN_NODES])
        return f"{status}: {_RESIDUAL_TEXTS[worst]} by {residuals[worst]:.2g}"

    def summary(self, listed: int = LISTED) -> str:
        """How many are solved, a line for each of the first few that are not, and warnings."""
        unsolved = np.flatnonzero(~self.success)
        lines = [f"solved {len(self.status) - len(unsolved)} of {len(self.status)}"]
        lines += [f"case {case}: {self.explain(case)}" for case in unsolved[:listed]]
        if len(unsolved) > listed:
            lines.append(f"and {len(unsolved) - listed} more unsolved")
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])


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


def header(of: Batch | str) -> dict[str, Any]:
    """The arrays by which a file describes itself, for a batch or the name of a user's model."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "model": of}
    if isinstance(of, Batch):
        arrays |= {"model": of.model, "dt": of.params.duration / of.horizon}
    return arrays | {"status_names": list(map(status_name, Status)), "residual_names": RESIDUALS}


def write_arrays(file: BinaryIO, batch: Batch, arrays: dict[str, Any]) -> None:
    """Write an .npz that describes itself and that `np.load` reads without pickle."""
    np.savez(file, **header(batch), **arrays)
