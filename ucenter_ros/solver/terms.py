"""A problem's constraints at work: how far a trajectory violates each, and each one's mirror."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.errors import InputError
from ucenter_ros.solver import lanes, scalars
from ucenter_ros.solver.constraints import (
    Box,
    Constraint,
    ConvexSet,
    Equality,
    Inequality,
    Projection,
    Smooth,
    norm,
)
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.mirrors import Mirror, Penalties, soft, yielding
from ucenter_ros.solver.problem import given
from ucenter_ros.solver.selection import control, state


class Term:
    """One constraint in the lanes of an instance."""

    rows: int
    between: float | None = None  # the excess allowed between nodes, if it is checked there

    def __init__(self, instance: Instance, constraint: Constraint, name: str) -> None:
        self.instance, self.constraint, self.name = instance, constraint, name
        self.indices = instance.problem.indices(constraint)
        self.nodes = instance.problem.nodes(constraint)
        self.scale = lanes.take(instance.scale, self.indices)
        self.soft: tuple[Array, Array] | None = None  # the linear and the quadratic price
        if (prices := constraint.soft) is not None:
            self.soft = self._at_nodes(prices.linear, ()), self._at_nodes(prices.quadratic, ())

    def _at_nodes(self, value: Any, shape: tuple[int, ...]) -> Array:
        def one(k: Array, p: Any) -> Array:
            return _at_node(self.instance, self.name, value, shape, self.nodes, k, p)

        return self.instance.values(one, self.nodes)

    def select(self, z: Array) -> Array:
        """The entries that the constraint is about, at its nodes."""
        return lanes.take(z[..., self.nodes.start : self.nodes.stop, :], self.indices)

    def violation(self, z: Array) -> Array:
        """(rows or 1, nodes, L); negative where there is room."""
        raise NotImplementedError

    def price(self, violation: Array) -> Array:
        """What a soft constraint's violation adds to the cost, entry by entry."""
        assert self.soft is not None
        amount = jnp.where(violation > 0, violation, 0)
        return amount * (self.soft[0] + self.soft[1] * amount)

    def senseless(self) -> Array:
        """Where (rows or 1, nodes, L) its values make no sense, such as lower > upper."""
        wrong = jnp.zeros((1, len(self.nodes), self.instance.lanes), bool)
        return wrong if self.soft is None else wrong | ~(jnp.minimum(*self.soft) >= 0)

    def mirror(self, z: Array, dual: Array, penalties: Penalties, bulge: Array | None) -> Mirror:
        """The constraint in the subproblem about z."""
        raise NotImplementedError

    def _penalty(self, slack: Array, dual: Array, penalties: Penalties) -> Array:
        active = penalties.pool((slack < penalties.near) | (dual != 0)) > 0
        return self.constraint.rho * jnp.where(active, penalties.active, penalties.idle)


class SetTerm(Term):
    """A set with a projection."""

    def __init__(self, instance: Instance, constraint: Constraint, name: str) -> None:
        super().__init__(instance, constraint, name)
        self.rows = len(self.indices)
        # A box's rows are separate, so each can have its own penalty.
        self._length: Callable[[Array], Array] = jnp.abs
        self.unit = self.scale
        if not isinstance(constraint, Box):
            self._length, self.unit = lambda y: norm(y)[None], self.scale.mean(0, keepdims=True)
        values = constraint.values() if isinstance(constraint, ConvexSet) else ()
        self.values = [self._at_nodes(value, (self.rows,) * vector) for value, vector in values]

    def project(self, y: Array) -> Array:
        """The nearest points of the set."""
        constraint, instance = self.constraint, self.instance
        if isinstance(constraint, ConvexSet):
            return constraint.project(y, *self.values)
        assert isinstance(constraint, Projection)

        def nearest(y: Array, k: Array, p: Any) -> Array:
            return instance.shaped(self.name, constraint.nearest(y, k, p), (self.rows,))

        entries = scalars.evaluate(nearest, y[:, None], *instance.data(self.nodes))
        return instance.stack(entries, len(self.nodes))

    def senseless(self) -> Array:
        wrong = super().senseless()
        if not isinstance(self.constraint, ConvexSet):
            return wrong
        inside = self.project(
            jnp.zeros((self.rows, len(self.nodes), self.instance.lanes), self.instance.dtype)
        )
        outside = -self.constraint.slack(inside, *self.values)
        empty = ~(outside <= 1e-4 * (1 + norm(inside)))
        return wrong | empty | self.constraint.out_of_range(*self.values)

    def violation(self, z: Array) -> Array:
        y = self.select(z)
        return self._length(y - self.project(y))

    def slack(self, z: Array) -> Array:
        """How far inside the set z is; zero for a set that cannot tell."""
        if not isinstance(self.constraint, ConvexSet):
            return jnp.zeros((1, len(self.nodes), 1), z.dtype)
        slack = self.constraint.slack(self.select(z), *self.values)
        return slack if isinstance(self.constraint, Box) else slack[None]

    def mirror(self, z: Array, dual: Array, penalties: Penalties, bulge: Array | None) -> Mirror:
        constraint, y, slack = self.constraint, self.select(z), self.slack(z)
        rho = self._penalty(slack / self.unit, self._length(dual), penalties) / self.unit**2
        prox: Callable[[Array], Array] = self.project
        if constraint.penalty is not None:
            prox = soft(self.project, constraint.penalty / rho, self._length)
        if self.soft is not None:
            reach, share = yielding(self.soft, rho)
            prox = soft(self.project, reach, self._length, share)
        return Mirror(self.indices, self.nodes, y, None, rho, prox, self.unit)


class GoalTerm(SetTerm):
    """The fixed part of the last state. It is always active, so its penalty can be far larger."""

    def _penalty(self, slack: Array, dual: Array, penalties: Penalties) -> Array:
        return jnp.broadcast_to(penalties.goal, dual.shape)


class SmoothTerm(Term):
    """Smooth inequalities or equalities, which a subproblem sees as soft half-spaces or planes."""

    constraint: Smooth

    def __init__(self, instance: Instance, constraint: Smooth, name: str) -> None:
        super().__init__(instance, constraint, name)
        self.equality = isinstance(constraint, Equality)
        self.between = constraint.between if isinstance(constraint, Inequality) else None
        self._each = []
        if constraint.each is not None:
            self._each = [instance.per_node(constraint.each, self.nodes)]
        shape = (len(self.indices), 1, len(self.nodes), instance.lanes)
        point = jax.ShapeDtypeStruct(shape, instance.dtype)
        self.rows = len(jax.eval_shape(lambda y: self._excess(y, self.nodes, self._each), point))

    def _function(self, y: Array, *data: Any) -> Array:
        if (returned := self.constraint.excess(y, *data)) is None:
            raise InputError(f"{self.name} is None; expected a scalar or a vector")
        excess = jnp.asarray(returned, self.instance.dtype)
        if excess.ndim > (self.constraint.each is None):
            raise InputError(f"{self.name} has shape {excess.shape}, which is too many axes")
        return excess.reshape(-1)

    def at(self, y: Array, k: Array, p: Any) -> Array:
        """The rows' excess at one node of one problem."""
        if self.constraint.each is None:
            return self._function(y, k, p)
        return jax.vmap(lambda row: self._function(y, k, p, row)[0])(self.constraint.each(k, p))

    def _apply(
        self, how: Callable[..., np.ndarray], y: Array, nodes: range, each: list
    ) -> np.ndarray:
        rows = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -3), each)
        return how(self._function, y, *self.instance.data(nodes), *rows)

    def _stacked(self, entries: np.ndarray, nodes: range) -> Array:
        """Rows come either from the function's entries or from `each`."""
        count = len(jax.tree.leaves(self._each)[0]) if self._each else 1
        stacked = self.instance.stack(entries, count, len(nodes))
        return stacked.reshape(*entries.shape[:-1], -1, *stacked.shape[-2:])

    def _excess(self, y: Array, nodes: range, each: list) -> Array:
        return self._stacked(self._apply(scalars.evaluate, y, nodes, each), nodes)

    def _signed(self, z: Array) -> Array:
        return self._excess(self.select(z)[:, None], self.nodes, self._each)

    def violation(self, z: Array) -> Array:
        return abs(self._signed(z)) if self.equality else self._signed(z)

    def size(self, z: Array, sizes: Array) -> Array:
        """How much the rows change with changes of these sizes (n, 1, L) in the entries."""
        entries = self._apply(scalars.jacobian, self.select(z)[:, None], self.nodes, self._each)
        slopes = jnp.nan_to_num(self._stacked(entries, self.nodes))
        return norm(slopes * lanes.take(sizes, self.indices)[:, None])

    def in_intervals(self, inside: Array) -> Array:
        """The largest excess (rows, N, L) in each interval, given points (n, samples, N, L) in it.

        Intervals that the constraint does not span count as having endless room.
        """
        count, spanned = inside.shape[-2], self.instance.problem.intervals(self.constraint)
        each = (
            [self.instance.per_node(self.constraint.each, spanned)] if self.constraint.each else []
        )
        points = lanes.take(inside[..., spanned.start : spanned.stop, :], self.indices)

        def worse(worst: Array, y: Array) -> tuple[Array, None]:
            return jnp.maximum(worst, self._excess(y[:, None], spanned, each)), None

        none = jnp.full((self.rows, len(spanned), self.instance.lanes), -jnp.inf, inside.dtype)
        worst, _ = lanes.scan(worse, none, points.swapaxes(0, 1))
        padding = ((0, 0), (spanned.start, count - spanned.stop), (0, 0))
        return jnp.pad(worst, padding, constant_values=-jnp.inf)

    def bulge(self, at_nodes: Array, between: Array) -> Array:
        """How much to tighten each node's rows, so that the intervals beside it pass too."""
        count = between.shape[-2]
        padding = ((0, 0), (self.nodes.start, count + 1 - self.nodes.stop), (0, 0))
        ends = jnp.pad(at_nodes, padding, mode="edge")
        rise = between - jnp.maximum(ends[:, :-1], ends[:, 1:]) - (self.between or 0) / 2
        rise = jnp.pad(jnp.where(rise > 0, rise, 0), ((0, 0), (1, 1), (0, 0)))
        return jnp.maximum(rise[:, :-1], rise[:, 1:])[:, self.nodes.start : self.nodes.stop]

    def mirror(self, z: Array, dual: Array, penalties: Penalties, bulge: Array | None) -> Mirror:
        entries = self._apply(scalars.jacobian, self.select(z)[:, None], self.nodes, self._each)
        used = [j for j, row in enumerate(entries) if not all(map(scalars.is_zero, row))] or [0]
        jacobian = self._stacked(entries[used], self.nodes)
        # A distance has no gradient at its own centre; the neighbouring nodes will do the pushing.
        jacobian = penalties.pool(jnp.where(jnp.isfinite(jacobian), jacobian, 0))
        unit = norm(jacobian * lanes.take(self.scale, used)[:, None]) + 1e-6
        value, margin = self._signed(z), None
        if not self.equality and self.soft is None:
            margin = penalties.back_off * jnp.minimum(unit, 1)
            value = value + margin + (0 if bulge is None else bulge)
        rho = (
            self._penalty(0 * value if self.equality else -value / unit, dual, penalties) / unit**2
        )
        reach = (self.constraint.penalty or penalties.price / unit) / rho

        def prox(s: Array) -> Array:
            most = reach
            if self.soft is not None:
                fixed, share = yielding(self.soft, rho)
                most = fixed + share * abs(s)
            return s - jnp.clip(s, -most if self.equality else 0, most)

        indices = tuple(self.indices[j] for j in used)
        return Mirror(indices, self.nodes, value, jacobian, rho, prox, unit, margin)


def terms(instance: Instance) -> list[Term]:
    """The problem's constraints in order, then its goal."""
    found: list[Term] = []
    for number, constraint in enumerate(instance.problem.constraints):
        name = instance.problem.label(number)
        if isinstance(constraint, Smooth):
            found.append(SmoothTerm(instance, constraint, name))
        elif isinstance(constraint, Box):
            found += [SetTerm(instance, box, name) for box in _split(instance, constraint, name)]
        else:
            found.append(SetTerm(instance, constraint, name))
    if (goal := instance.problem.goal) is not None:

        def value(k: Array, p: Any) -> Any:
            return given(goal.value, p)

        found.append(GoalTerm(instance, Box(goal.of, value, value, nodes=-1), "goal"))
    return found


def _at_node(
    instance: Instance,
    name: str,
    value: Any,
    shape: tuple[int, ...],
    nodes: range,
    k: Array,
    p: Any,
) -> Array:
    """A constraint's value at node k. A table has a row for every node from 0, to the last used."""
    value, horizon = given(value, k, p), instance.problem.horizon
    if value is not None and jnp.shape(value := jnp.asarray(value)) not in ((), shape):
        lengths = range(max(nodes.stop, horizon), horizon + 2)
        column = value.ndim == 1 and shape == (1,)
        if len(value) not in lengths or not (
            column or value.shape[1:] in (shape, (1,) * len(shape))
        ):
            raise InputError(
                f"a value of {name} has shape {value.shape}; expected {shape}, "
                f"or {(lengths[0], *shape)} with a row for each node from 0"
            )
        value = jnp.broadcast_to(value[k], shape)
    return instance.shaped(f"a value of {name}", value, shape, False)


def _split(instance: Instance, box: Box, name: str) -> list[Box]:
    """A box on states and controls as one on each, since they hold at different nodes."""
    indices = np.array(instance.problem.indices(box))
    on_state = indices < instance.nx
    if on_state.all() or not on_state.any():
        return [box]

    def bound(value: Any, rows: np.ndarray) -> Callable[[Array, Any], Array]:
        nodes = range(instance.problem.horizon + on_state[rows].all())

        def chosen(k: Array, p: Any) -> Array:
            whole = _at_node(instance, name, value, indices.shape, nodes, k, p)
            return lanes.take(whole, np.flatnonzero(rows).tolist())

        return chosen

    states = state[indices[on_state].tolist()]
    controls = control[(indices[~on_state] - instance.nx).tolist()]
    return [
        dataclasses.replace(box, of=of, lower=bound(box.lower, rows), upper=bound(box.upper, rows))
        for of, rows in ((states, on_state), (controls, ~on_state))
    ]
