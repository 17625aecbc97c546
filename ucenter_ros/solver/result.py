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

    @property
    def message(self) -> str:
        """What it means, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.SOLVED: "solved, and checked against the nonlinear problem",
    Status.ITERATION_LIMIT: "out of iterations: allow more, or give scales or a better guess",
    Status.INFEASIBLE: (
        "stalled with a constraint violated: check that the goal can be reached, "
        "and for states in the thousands use a local origin or float64"
    ),
    Status.INVALID_INPUT: (
        "a parameter is NaN, a set is empty, a cone's half_angle is outside 0 to pi/2, "
        "or the start or guess is not finite"
    ),
    Status.NUMERICAL_FAILURE: (
        "the functions or their derivatives gave NaN or infinity: check them near the guess"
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
    """

    defect: Any
    boundary: Any
    violation: Any
    between: Any
    primal: Any
    dual: Any


class History(NamedTuple):
    """One entry for each SCP iteration of the last attempt, and NaN after its end."""

    cost: Any
    mean_defect: Any  # over the intervals, of the defect's Euclidean norm
    step: Any  # the largest change, in scaled units
    rho: Any
    residuals: Residuals


class WarmStart(NamedTuple):
    """A trajectory x (N + 1, nx) and u (N, nu), and optionally the multipliers of a solve."""

    x: Any
    u: Any
    duals: Any = ()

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

        return jax.tree.map(later, self)


class Result(NamedTuple):
    """The answer to one problem.

    Attributes:
        x, u: The trajectory. Even when it is not solved, the controls are within every box, and
            every set on controls alone, that has no `penalty`.
        status: A `Status`, as an integer.
        iterations: Of SCP, over all attempts.
        duals: The multipliers, one array (nodes, rows) for each constraint, then the solver's own.
            A box on states and controls has two.
        history: Only with `Settings(history=True)`.
    """

    x: Any
    u: Any
    cost: Any
    status: Any
    iterations: Any
    residuals: Residuals
    duals: Any
    history: History | None

    @property
    def success(self) -> Any:
        """Whether the plan was verified on the nonlinear problem."""
        return self.status == int(Status.SOLVED)

    @property
    def warm_start(self) -> WarmStart:
        """Where a later solve can continue from."""
        return WarmStart(self.x, self.u, self.duals)
