"""The statement of an optimal control problem."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.errors import InputError
from ucenter_ros.solver.constraints import Box, Cone, Constraint, Inequality, Soft
from ucenter_ros.solver.selection import Selection

NodeFunction = Callable[[Array, Array, Array, Any], Any]
# A constant, or a function of the parameters.
Given = Any

MAX_HORIZON = 10_000
MAX_VARIABLES = 100
MAX_SUBSTEPS = 1000


@dataclass(frozen=True, eq=False)
class FreeTime:
    """In place of RK4's `dt`: the plan's duration is for the solver to choose, within bounds.

    The running cost then counts per unit of time, so a cost of 1 asks for the least time. Each
    value is a constant or a function of p.
    """

    guess: Given
    lower: Given
    upper: Given = math.inf

    def __post_init__(self) -> None:
        values = (0, self.lower, self.guess, self.upper)
        known = [value for value in values if isinstance(value, Real)]
        if not all(a <= b for a, b in zip(known, known[1:], strict=False)) or 0 in known[1:]:
            raise InputError(f"{self} must have 0 < lower <= guess <= upper")


@dataclass(frozen=True, eq=False)
class RK4:
    """Continuous dynamics dx/dt = rate(x, u, k, p), by Runge-Kutta steps.

    An interval lasts `dt`, and is crossed in `substeps` equal steps under one control.
    """

    rate: NodeFunction
    dt: Given | FreeTime
    substeps: int = 1

    def __post_init__(self) -> None:
        _check_count("substeps", self.substeps, MAX_SUBSTEPS)


@dataclass(frozen=True, eq=False)
class Goal:
    """Entries of the last state, and the value that they must have."""

    of: Selection
    value: Given


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise the sum of cost(x, u, k, p) over k < N, plus terminal_cost(x, p).

    Make a problem once and reuse it: the compiled solver is cached by its identity. Whatever
    changes between solves belongs in the parameters p, which may be any pytree of arrays.

    Attributes:
        states, controls, horizon: nx, nu and N.
        dynamics: `RK4(rate, dt)`, or a function (x, u, k, p) that returns the next state.
        start: The first state.
        goal: The part of the last state that is fixed.
        guess: A function (p, attempt) that returns x (N + 1, nx) and u (N, nu). It is asked again,
            with attempt 1, 2 and so on, after a stall. The default is a straight line.
        state_scale, control_scale: The size of a large change in each entry. By default they are
            found from the guess, the bounds and the dynamics.
        cost_scale: The unit of the ADMM penalties. By default, the cost's curvature at a node.
    """

    states: int
    controls: int
    horizon: int
    dynamics: RK4 | NodeFunction
    cost: NodeFunction
    start: Given
    terminal_cost: Callable[[Array, Any], Any] | None = None
    goal: Goal | None = None
    constraints: Sequence[Constraint] = ()
    guess: Callable[[Any, Array], tuple[Array, Array]] | None = None
    state_scale: Given = None
    control_scale: Given = None
    cost_scale: Given = None

    def __post_init__(self) -> None:
        limits = {"states": MAX_VARIABLES, "controls": MAX_VARIABLES, "horizon": MAX_HORIZON}
        for name, limit in limits.items():
            _check_count(name, getattr(self, name), limit)
        listed = self.constraints if isinstance(self.constraints, Iterable) else [self.constraints]
        object.__setattr__(self, "constraints", () if self.constraints is None else tuple(listed))
        for number, constraint in enumerate(self.constraints):
            try:
                self._check(constraint)
            except InputError as error:
                raise InputError(f"{self.label(number)}: {error}") from None
        if self.goal is None:
            return
        if not isinstance(self.goal, Goal) or not isinstance(self.goal.of, Selection):
            raise InputError("goal: expected entries and a value, such as Goal(state[:], value)")
        if max(self.indices(self.goal)) >= self.states:
            raise InputError("goal: the last node has no control, so select states only")

    def label(self, number: int) -> str:
        """What messages call a constraint."""
        name = getattr(self.constraints[number], "name", None)
        return name or f"constraints[{number}]"

    def indices(self, part: Constraint | Goal) -> tuple[int, ...]:
        """The places in z = (x, u) of the entries that a constraint or the goal is about."""
        return part.of.indices(self.states, self.controls)

    def nodes(self, constraint: Constraint) -> range:
        """The nodes at which a constraint holds."""
        on_control = max(self.indices(constraint)) >= self.states
        possible, nodes = range(self.horizon + 1 - on_control), constraint.nodes
        if nodes is None:
            return possible if on_control else possible[1:]
        try:
            chosen = possible[
                nodes if isinstance(nodes, slice) else slice(nodes, nodes + 1 or None)
            ]
        except (TypeError, ValueError):
            raise InputError(
                f"nodes={nodes} must be an integer or a slice, such as slice(3, 6); "
                "for separate nodes, give a constraint for each"
            ) from None
        if not chosen or chosen.step != 1:
            raise InputError(f"nodes={nodes} must be consecutive nodes from 0 to {possible[-1]}")
        return chosen

    def intervals(self, constraint: Constraint) -> range:
        """The intervals that a constraint's nodes span. The start counts if node 1 does."""
        nodes, on_state = self.nodes(constraint), max(self.indices(constraint)) < self.states
        return range(0 if nodes.start == 1 else nodes.start, nodes.stop - on_state)

    def _check(self, constraint: Constraint) -> None:
        if not isinstance(constraint, Constraint) or not isinstance(constraint.of, Selection):
            raise InputError("expected a constraint on a selection, such as Box(control[:], -1, 1)")
        self.nodes(constraint)
        if not constraint.rho > 0 or not (constraint.penalty is None or constraint.penalty > 0):
            raise InputError("rho and penalty must be positive")
        sampled = isinstance(constraint, Inequality) and constraint.between is not None
        if constraint.soft is not None:
            _check_soft(constraint, sampled)
        if isinstance(constraint, Box):
            _check_order(constraint)
        if sampled and not isinstance(self.dynamics, RK4):
            raise InputError(
                "between= needs RK4 dynamics; discrete ones have nothing between nodes"
            )
        if sampled and not self.intervals(constraint):
            raise InputError(f"between= needs two nodes or more, but nodes={constraint.nodes}")
        # An angle that is data can only be judged in the solve.
        angle = constraint.half_angle if isinstance(constraint, Cone) else None
        if isinstance(angle, Real) and Cone.out_of_range(None, angle, None):
            raise InputError(f"half_angle is {angle}; it must be in radians, from 0 to pi/2")


def _check_count(name: str, value: Any, limit: int) -> None:
    if not hasattr(value, "__index__") or not 1 <= value <= limit:
        raise InputError(f"{name} is {value!r}; it must be an integer from 1 to {limit}")


def _check_soft(constraint: Constraint, sampled: bool) -> None:
    soft = constraint.soft
    if not isinstance(soft, Soft):
        raise InputError(f"soft is {soft!r}; expected prices, such as Soft(linear=100.0)")
    if sampled or constraint.penalty is not None:
        raise InputError("soft= cannot go with between= or penalty=, which mean that it must hold")
    prices: list[Any] = [
        price for price in (soft.linear, soft.quadratic) if isinstance(price, Real)
    ]
    if not all(0 <= price < math.inf for price in prices) or prices == [0, 0]:
        raise InputError(f"{soft} needs finite prices of 0 or more, and one above 0")


def _check_order(box: Box) -> None:
    """Bounds that are data, or of a wrong shape, can only be judged in the solve."""
    try:
        lower, upper = np.broadcast_arrays(*(np.array(b, float) for b in (box.lower, box.upper)))
    except (TypeError, ValueError):
        return
    for place in map(tuple, np.argwhere(np.atleast_1d(lower > upper))):
        low, high = (np.atleast_1d(bound)[place] for bound in (lower, upper))
        where = ["", f" in entry {place[0]}", f" at node {place[0]}, entry {place[-1]}"]
        raise InputError(
            f"its bounds cross{where[min(lower.ndim, 2)]}: lower is {low:g} and upper is {high:g}"
        )


def shaped(name: str, value: Any, shape: tuple[int, ...], dtype: Any, exact: bool = True) -> Array:
    """What a user's function returned, checked for its shape. Unless `exact`, a scalar fills it."""
    if value is None:
        raise InputError(f"{name} is None; expected an array of shape {shape}")
    array = jnp.asarray(value, dtype)
    if array.shape != shape and (exact or array.ndim):
        raise InputError(f"{name} has shape {array.shape}; expected {shape}")
    return jnp.broadcast_to(array, shape)


def given(value: Given, *arguments: Any) -> Any:
    """A value that is either a constant or a function of the arguments."""
    return value(*arguments) if callable(value) else value
