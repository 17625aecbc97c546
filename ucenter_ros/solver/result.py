"""What a solve returns. In a batch, or with scenarios, every array gains a leading axis."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax


class Status(enum.IntEnum):
    """How a solve ended."""

    SOLVED = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    INVALID_INPUT = 3
    NUMERICAL_FAILURE = 4
    FEASIBLE = 5
    STEP_TOO_LONG = 6

    @property
    def message(self) -> str:
        """What it means, and what to try. `explain` names the place."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.SOLVED: "solved, and checked against the nonlinear problem",
    Status.ITERATION_LIMIT: (
        "stopped before the constraints held: allow more iterations or give a better guess, "
        "and for states far from zero use a local origin or float64"
    ),
    Status.INFEASIBLE: (
        "no nearby plan violates the constraints less: check that the goal can be reached"
    ),
    Status.INVALID_INPUT: (
        "a parameter is NaN, a set is empty, a cone's half_angle is outside 0 to pi/2, "
        "or the start or guess is not finite"
    ),
    Status.NUMERICAL_FAILURE: (
        "the functions or their derivatives gave NaN or infinity: check them near the guess"
    ),
    Status.FEASIBLE: (
        "the plan obeys the dynamics and the constraints, but is not shown to be optimal: "
        "allow more iterations, and check that the functions are smooth"
    ),
    Status.STEP_TOO_LONG: (
        "the step is too long for the dynamics: give RK4 more substeps, or take shorter intervals"
    ),
}


class Residuals(NamedTuple):
    """The largest error of each kind.

    Attributes:
        defect: Of the nonlinear dynamics, with what rounding may hide.
        boundary: Of the goal. The start is met exactly.
        violation: Of a constraint at a node.
        between: Of an `Inequality(between=...)` between nodes.
        primal, dual: ADMM's residuals in the last subproblem, in scaled units.
        stationarity: How far the plan is from optimal: the Lagrangian's gradient, relative to the
            cost's.
        integration: Of RK4 over one interval, as a share of the state's range. NaN if the plan
            does not obey its dynamics, and in a real-time iteration.
    """

    defect: Any
    boundary: Any
    violation: Any
    between: Any
    primal: Any
    dual: Any
    stationarity: Any = None
    integration: Any = None


class History(NamedTuple):
    """One entry for each iteration of the last SCP attempt and of the refinement, then NaN."""

    cost: Any
    mean_defect: Any  # over the intervals, of the defect's Euclidean norm
    step: Any  # the largest change, in scaled units
    rho: Any
    residuals: Residuals


class WarmStart(NamedTuple):
    """A trajectory x (N + 1, nx) and u (N, nu), and optionally multipliers and a free duration."""

    x: Any
    u: Any
    duals: Any = ()
    duration: Any = None

    def shift(self, steps: Any) -> "WarmStart":
        """The same plan `steps` intervals later, which may be a fraction. Its end is held."""

        def later(values: jax.Array) -> jax.Array:
            values = jnp.asarray(values)
            count, axis = values.shape[-2], values.ndim - 2
            place = jnp.clip(steps, 0, count - 1)
            whole = jnp.floor(place).astype(int)
            held = jnp.concatenate([values, values[..., -1:, :].repeat(count, axis)], axis)
            early, late = (lax.dynamic_slice_in_dim(held, whole + j, count, axis) for j in (0, 1))
            return early + (place - whole).astype(values.dtype) * (late - early)

        x, u, duals = jax.tree.map(later, (self.x, self.u, self.duals))
        return WarmStart(x, u, duals, self.duration)


class Result(NamedTuple):
    """The answer to one problem.

    Attributes:
        x, u: The trajectory. Even when it is not solved, the controls are within every box, and
            every set on controls alone, that is not soft and has no `penalty`.
        cost: With the price of soft constraints.
        status: A `Status`, as an integer.
        iterations: Of SCP and of the refinement, over all attempts.
        duals: The multipliers, one array (nodes, rows) for each constraint, then the solver's own.
            A box on states and controls has two.
        history: Only with `Settings(history=True)`.
        duration: Only with `FreeTime`.
    """

    x: Any
    u: Any
    cost: Any
    status: Any
    iterations: Any
    residuals: Residuals
    duals: Any
    history: History | None
    duration: Any = None

    @property
    def success(self) -> Any:
        """Whether the plan was verified on the nonlinear problem, and is stationary."""
        return self.status == int(Status.SOLVED)

    @property
    def warm_start(self) -> WarmStart:
        """Where a later solve can continue from."""
        return WarmStart(self.x, self.u, self.duals, self.duration)
