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
from ucenter_ros.solver.constraints import Box, Constraint, ConvexSet, Inequality, Projection, norm
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.mirrors import Mirror, Penalties, soft
from ucenter_ros.solver.problem import given
from ucenter_ros.solver.selection import control, state


class Term:
    """One constraint in the lanes of an instance."""

    rows: int

    def __init__(self, instance: Instance, constraint: Constraint, name: str) -> None:
        self.instance, self.constraint, self.name = instance, constraint, name
        self.indices = instance.problem.indices(constraint)
        self.nodes = instance.problem.nodes(constraint)
        self.scale = lanes.take(instance.scale, self.indices)

    def select(self, z: Array) -> Array:
        """The entries that the constraint is about, at its nodes."""
        return lanes.take(z[..., self.nodes.start : self.nodes.stop, :], self.indices)

    def violation(self, z: Array) -> Array:
        """(rows or 1, nodes, L); negative where there is room."""
        raise NotImplementedError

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
        self._unit = self.scale
        if not isinstance(constraint, Box):
            self._length, self._unit = lambda y: norm(y)[None], self.scale.mean(0, keepdims=True)
        values = constraint.values() if isinstance(constraint, ConvexSet) else ()
        self._values = [self._at_nodes(*value) for value in values]

    def _at_nodes(self, value: Any, vector: bool) -> Array:
        def one(k: Array, p: Any) -> Array:
            shape = (self.rows,) * vector
            return self.instance.shaped(f"a value of {self.name}", given(value, k, p), shape, False)

        return self.instance.values(one, self.nodes)

    def project(self, y: Array) -> Array:
        """The nearest points of the set."""
        constraint, instance = self.constraint, self.instance
        if isinstance(constraint, ConvexSet):
            return constraint.project(y, *self._values)
        assert isinstance(constraint, Projection)

        def nearest(y: Array, k: Array, p: Any) -> Array:
            return instance.shaped(self.name, constraint.nearest(y, k, p), (self.rows,))

        entries = scalars.evaluate(nearest, y[:, None], *instance.data(self.nodes))
        return instance.stack(entries, len(self.nodes))

    def empty(self) -> Array:
        """The lanes in which the set's values make no sense, such as lower > upper."""
        inside = self.project(
            jnp.zeros((self.rows, len(self.nodes), self.instance.lanes), self.instance.dtype)
        )
        if not isinstance(self.constraint, ConvexSet):
            return jnp.zeros(self.instance.lanes, bool)
        outside = -self.constraint.slack(inside, *self._values)
        outside = jnp.where(self.constraint.out_of_range(*self._values), jnp.inf, outside)
        return lanes.largest(outside - 1e-4 * (1 + norm(inside))) > 0

    def violation(self, z: Array) -> Array:
        y = self.select(z)
        return self._length(y - self.project(y))

    def mirror(self, z: Array, dual: Array, penalties: Penalties, bulge: Array | None) -> Mirror:
        constraint, y = self.constraint, self.select(z)
        slack = constraint.slack(y, *self._values) if isinstance(constraint, ConvexSet) else 0
        rho = self._penalty(slack / self._unit, self._length(dual), penalties) / self._unit**2
        prox: Callable[[Array], Array] = self.project
        if constraint.penalty is not None:
            prox = soft(self.project, constraint.penalty / rho, self._length)
        return Mirror(self.indices, self.nodes, y, None, rho, prox, self._unit)


class GoalTerm(SetTerm):
    """The fixed part of the last state. It is always active, so its penalty can be far larger."""

    def _penalty(self, slack: Array, dual: Array, penalties: Penalties) -> Array:
        return jnp.broadcast_to(penalties.goal, dual.shape)


class InequalityTerm(Term):
    """Smooth inequalities, which a subproblem sees as soft half-spaces."""

    constraint: Inequality

    def __init__(self, instance: Instance, constraint: Inequality, name: str) -> None:
        super().__init__(instance, constraint, name)
        self._each = []
        if constraint.each is not None:
            self._each = [instance.per_node(constraint.each, self.nodes)]
        shape = (len(self.indices), 1, len(self.nodes), instance.lanes)
        point = jax.ShapeDtypeStruct(shape, instance.dtype)
        self.rows = len(jax.eval_shape(lambda y: self._excess(y, self.nodes, self._each), point))

    def _function(self, y: Array, *data: Any) -> Array:
        excess = jnp.asarray(self.constraint.excess(y, *data), self.instance.dtype)
        if excess.ndim > (self.constraint.each is None):
            raise InputError(f"{self.name} has shape {excess.shape}, which is too many axes")
        return excess.reshape(-1)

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

    def violation(self, z: Array) -> Array:
        return self._excess(self.select(z)[:, None], self.nodes, self._each)

    def between(self, inside: Array) -> Array:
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
        worst, _ = jax.lax.scan(worse, none, points.swapaxes(0, 1))
        padding = ((0, 0), (spanned.start, count - spanned.stop), (0, 0))
        return jnp.pad(worst, padding, constant_values=-jnp.inf)

    def bulge(self, at_nodes: Array, between: Array) -> Array:
        """How much to tighten each node's rows, so that the intervals beside it pass too."""
        count = between.shape[-2]
        padding = ((0, 0), (self.nodes.start, count + 1 - self.nodes.stop), (0, 0))
        ends = jnp.pad(at_nodes, padding, mode="edge")
        rise = between - jnp.maximum(ends[:, :-1], ends[:, 1:]) - (self.constraint.between or 0) / 2
        rise = jnp.pad(jnp.where(rise > 0, rise, 0), ((0, 0), (1, 1), (0, 0)))
        return jnp.maximum(rise[:, :-1], rise[:, 1:])[:, self.nodes.start : self.nodes.stop]

    def mirror(self, z: Array, dual: Array, penalties: Penalties, bulge: Array | None) -> Mirror:
        entries = self._apply(scalars.jacobian, self.select(z)[:, None], self.nodes, self._each)
        used = [j for j, row in enumerate(entries) if not all(map(scalars.is_zero, row))] or [0]
        jacobian = self._stacked(entries[used], self.nodes)
        # A distance has no gradient at its own centre; the neighbouring nodes will do the pushing.
        jacobian = penalties.pool(jnp.where(jnp.isfinite(jacobian), jacobian, 0))
        unit = norm(jacobian * lanes.take(self.scale, used)[:, None]) + 1e-6
        value = self.violation(z) + penalties.back_off + (0 if bulge is None else bulge)
        rho = self._penalty(-value / unit, dual, penalties) / unit**2
        reach = (self.constraint.penalty or penalties.price / unit) / rho

        def prox(s: Array) -> Array:
            return s - jnp.clip(s, 0, reach)

        indices = tuple(self.indices[j] for j in used)
        return Mirror(indices, self.nodes, value, jacobian, rho, prox, unit)


def terms(instance: Instance) -> list[Term]:
    """The problem's constraints in order, then its goal."""
    found: list[Term] = []
    for number, constraint in enumerate(instance.problem.constraints):
        name = f"constraints[{number}]"
        if isinstance(constraint, Inequality):
            found.append(InequalityTerm(instance, constraint, name))
        elif isinstance(constraint, Box):
            found += [SetTerm(instance, box, name) for box in _split(instance, constraint, name)]
        else:
            found.append(SetTerm(instance, constraint, name))
    if (goal := instance.problem.goal) is not None:

        def value(k: Array, p: Any) -> Any:
            return given(goal.value, p)

        found.append(GoalTerm(instance, Box(goal.of, value, value, nodes=-1), "goal"))
    return found


def _split(instance: Instance, box: Box, name: str) -> list[Box]:
    """A box on states and controls as one on each, since they hold at different nodes."""
    indices = np.array(instance.problem.indices(box))
    on_state = indices < instance.nx
    if on_state.all() or not on_state.any():
        return [box]

    def bound(value: Any, rows: np.ndarray) -> Callable[[Array, Any], Array]:
        def chosen(k: Array, p: Any) -> Array:
            whole = instance.shaped(f"a value of {name}", given(value, k, p), indices.shape, False)
            return lanes.take(whole, np.flatnonzero(rows).tolist())

        return chosen

    states = state[indices[on_state].tolist()]
    controls = control[(indices[~on_state] - instance.nx).tolist()]
    return [
        dataclasses.replace(box, of=of, lower=bound(box.lower, rows), upper=bound(box.upper, rows))
        for of, rows in ((states, on_state), (controls, ~on_state))
    ]
