"""The statement of an optimal control problem."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from jax import Array

from ucenter_ros.errors import InputError
from ucenter_ros.solver.constraints import Cone, Constraint, Inequality
from ucenter_ros.solver.selection import Selection

NodeFunction = Callable[[Array, Array, Array, Any], Any]
# A constant, or a function of the parameters.
Given = Any

MAX_HORIZON = 10_000
MAX_VARIABLES = 100


@dataclass(frozen=True, eq=False)
class RK4:
    """Continuous dynamics dx/dt = rate(x, u, k, p): one Runge-Kutta step of `dt` an interval."""

    rate: NodeFunction
    dt: Given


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
        state_scale, control_scale: The size of a large change in each entry.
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
    state_scale: Given = 1.0
    control_scale: Given = 1.0
    cost_scale: Given = None

    def __post_init__(self) -> None:
        limits = {"states": MAX_VARIABLES, "controls": MAX_VARIABLES, "horizon": MAX_HORIZON}
        for name, limit in limits.items():
            value = getattr(self, name)
            if not hasattr(value, "__index__") or not 1 <= value <= limit:
                raise InputError(f"{name} is {value!r}; it must be an integer from 1 to {limit}")
        listed = self.constraints if isinstance(self.constraints, Iterable) else [self.constraints]
        object.__setattr__(self, "constraints", () if self.constraints is None else tuple(listed))
        for number, constraint in enumerate(self.constraints):
            try:
                self._check(constraint)
            except InputError as error:
                raise InputError(f"constraints[{number}]: {error}") from None
        if self.goal is None:
            return
        if not isinstance(self.goal, Goal) or not isinstance(self.goal.of, Selection):
            raise InputError("goal: expected entries and a value, such as Goal(state[:], value)")
        if max(self.indices(self.goal)) >= self.states:
            raise InputError("goal: the last node has no control, so select states only")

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


def given(value: Given, *arguments: Any) -> Any:
    """A value that is either a constant or a function of the arguments."""
    return value(*arguments) if callable(value) else value
