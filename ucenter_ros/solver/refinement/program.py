"""One problem as a nonlinear program in z (N + 1, n), with its first and second derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.refinement.rows import Rows
from ucenter_ros.solver.terms import Term


class Point(NamedTuple):
    """A trajectory, and the functions' values along it."""

    z: Array
    costs: Array  # (N + 1,), without the price of soft constraints
    defect: Array  # (N, nx)
    values: list[Array]  # of each constraint's rows


class Derivatives(NamedTuple):
    """At a point."""

    gradient: Array  # of the cost, (N + 1, n)
    hessian: Array  # of the Lagrangian, (N + 1, n, n)
    dynamics: Array  # G, (N, nx, n)
    jacobians: list[Any]  # of each constraint's rows


class Program:
    """An instance with one lane, and its terms."""

    def __init__(self, instance: Instance, terms: Sequence[Term]) -> None:
        self.instance, self.nx = instance, instance.nx
        self._params = jax.tree.map(lambda a: a[..., 0], instance.params)
        self._numbers = jnp.arange(instance.problem.horizon)
        self.rows = [Rows(term, self._params) for term in terms]

    def _running(self, z: Array, k: Array) -> Array:
        return self.instance.on_point("cost", self.instance.problem.cost)(z, k, self._params)

    def _terminal(self, z: Array) -> Array:
        if (cost := self.instance.problem.terminal_cost) is None:
            return jnp.zeros((), z.dtype)
        function = self.instance.on_point("terminal_cost", lambda x, u, k, p: cost(x, p))
        return function(z, 0, self._params)

    def _step(self, z: Array, k: Array) -> Array:
        return self.instance.step(z, k, self._params)

    def costs(self, z: Array) -> Array:
        """The cost at each node."""
        return jnp.append(jax.vmap(self._running)(z[:-1], self._numbers), self._terminal(z[-1]))

    def total_cost(self, z: Array) -> Array:
        """The cost with the price of the soft constraints."""
        soft = [rows for rows in self.rows if rows.term.soft is not None]
        return self.costs(z).sum() + sum(rows.price(rows.value(z)) for rows in soft)

    def within_boxes(self, z: Array) -> Array:
        """z where bounds may be what keeps the functions defined."""
        for rows in self.rows:
            z = rows.confine(z)
        return z

    def evaluate(self, z: Array) -> Point:
        """All the functions."""
        defect = jax.vmap(self._step)(z[:-1], self._numbers) - z[1:, : self.nx]
        return Point(z, self.costs(z), defect, [rows.value(z) for rows in self.rows])

    def differentiate(self, z: Array, costates: Array, duals: Sequence[Array]) -> Derivatives:
        """With the Lagrangian cost + costates' defect + duals' rows."""

        def running(z: Array, k: Array, costate: Array) -> tuple[tuple[Array, Array], Array]:
            gradient = jax.grad(self._running)(z, k)
            following, back = jax.vjp(lambda z: self._step(z, k), z)
            return (gradient + back(costate)[0], following), gradient

        def terminal(z: Array) -> tuple[Array, Array]:
            gradient = jax.grad(self._terminal)(z)
            return gradient, gradient

        both = jax.vmap(jax.jacfwd(running, has_aux=True))
        (hessian, dynamics), gradient = both(z[:-1], self._numbers, costates)
        last_hessian, last_gradient = jax.jacfwd(terminal, has_aux=True)(z[-1])
        hessian = jnp.concatenate([hessian, last_hessian[None]])
        found = [rows.derivatives(z, dual) for rows, dual in zip(self.rows, duals, strict=True)]
        return Derivatives(
            jnp.concatenate([gradient, last_gradient[None]]),
            hessian + sum(own for _, own in found),
            dynamics,
            [jacobian for jacobian, _ in found],
        )
