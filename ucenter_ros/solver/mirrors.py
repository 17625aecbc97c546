"""Each constraint's part in a subproblem: a mirror of some rows y = value + C step, kept in a set.

Every set has a mirror of its own, because projecting onto two sets in turn is not a projection
onto their intersection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver import lanes
from ucenter_ros.solver.cost import Block, Hessian


class Penalties(NamedTuple):
    """ADMM's penalties for one subproblem, each per lane and for rows of unit scale."""

    active: Array  # on rows at or near their bound
    idle: Array  # on the others, where a large one would only slow the step
    goal: Array
    price: Array  # of a unit of violation of a linearised row
    near: float  # the slack under which a row counts as active
    back_off: Array  # by which a linearised row is tightened, so that an inexact step still passes
    pool: Callable[[Array], Array]  # the mean over lanes that share a model; otherwise no change


@dataclass(frozen=True)
class Mirror:
    """Arrays are (rows, nodes, L).

    Attributes:
        indices, nodes: The entries and nodes of z that the rows depend on.
        jacobian: C as (entries, rows, nodes, L), or None if the rows are those entries themselves.
        prox: The projection, or its soft form.
        unit: The size of a large change in each row.
        margin: By how much the rows were tightened.
    """

    indices: tuple[int, ...]
    nodes: range
    value: Array
    jacobian: Array | None
    rho: Array
    prox: Callable[[Array], Array]
    unit: Array
    margin: Array | None = None

    def rows(self, step: Array) -> Array:
        """y for a step (n, N + 1, L)."""
        part = lanes.take(step[:, self.nodes.start : self.nodes.stop], self.indices)
        if self.jacobian is None:
            return self.value + part
        return self.value + lanes.add(
            c * entry for c, entry in zip(self.jacobian, part, strict=True)
        )

    def pull(self, linear: Array, target: Array) -> Array:
        """The linear term, plus the gradient at a zero step of rho / 2 |y - target|^2."""
        force = self.rho * (self.value - target)
        if self.jacobian is not None:
            force = lanes.times(self.jacobian, force)
        return lanes.add_at(linear, force, self.indices, self.nodes.start)

    def stiffen(self, hessian: Hessian) -> Hessian:
        """The Hessian, plus that term's: C' rho C."""
        diagonal, first = hessian.diagonal, self.nodes.start
        if self.jacobian is None:
            rho = jnp.broadcast_to(self.rho, self.value.shape)
            return hessian._replace(diagonal=lanes.add_at(diagonal, rho, self.indices, first))
        c = self.jacobian.swapaxes(0, 1)
        block = lanes.widen(lanes.product(c * self.rho[:, None], c), first, diagonal.shape[1])
        return hessian._replace(blocks=(*hessian.blocks, Block(self.indices, block)))


def soft(
    project: Callable[[Array], Array],
    reach: Array,
    length: Callable[[Array], Array],
    share: Array | None = None,
) -> Callable[[Array], Array]:
    """The prox of a price on the distance to a set: move `reach`, plus a `share` of the way."""

    def prox(s: Array) -> Array:
        outside = s - project(s)
        part = reach / (length(outside) + 1e-30)
        return s - outside * jnp.minimum(1, part if share is None else part + share)

    return prox


def yielding(prices: tuple[Array, Array], rho: Array) -> tuple[Array, Array]:
    """The reach and the share for a linear and a quadratic price."""
    linear, quadratic = prices
    return linear / (rho + 2 * quadratic), 2 * quadratic / (rho + 2 * quadratic)
