"""The sizes that the refinement measures by, which it takes from the plan as that changes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver.refinement.program import Derivatives, Point, Program

_SETTLING = 3  # iterations after which a scale may fall
LEAST_SCALE = 0.1  # of the problem's


class Units(NamedTuple):
    """Of the entries, and of the cost."""

    scale: Array  # (n,)
    pull: Array  # how much the cost changes over those scales, to first order
    cost: Array  # the unit of penalties and damping: about the pull at one node
    first_pull: Array
    largest_cost: Array

    def updated(
        self, program: Program, point: Point, model: Derivatives, iteration: Array
    ) -> "Units":
        """A guess is often where the cost is least, and so flat. At first, curvature counts too."""
        floor = program.instance.scale[:, 0, 0] * jnp.where(iteration < _SETTLING, 1, LEAST_SCALE)
        scale = jnp.maximum(ranges(point.z, program.nx), floor)
        pull = (abs(model.gradient) * scale).sum()
        pull += sum(rows.price(v) for rows, v in zip(program.rows, point.values, strict=True))
        curvature = (abs(model.hessian.diagonal(axis1=1, axis2=2)) * scale**2).sum() / 20
        # A length at zero has next to endless curvature, which says nothing of its size.
        change = abs(program.costs(point.z + scale) - point.costs).sum()
        first = pull + jnp.where(change > 0, jnp.minimum(curvature, change), curvature)
        first = jnp.where(iteration == 0, jnp.where(first > 0, first, 1), self.first_pull)
        fading = jnp.maximum(0.3 ** iteration.astype(pull.dtype), 1e-6)
        cost = jnp.maximum(pull, first * fading) / len(point.defect)
        largest = jnp.maximum(self.largest_cost, abs(point.costs).sum())
        return Units(scale, pull, cost, first, largest)

    @property
    def metric(self) -> Array:
        """The Hessian's diagonal for a damping of 1."""
        return self.cost / self.scale**2


def ranges(z: Array, nx: int) -> Array:
    """How far each entry varies. The last node has no control."""
    return jnp.concatenate([jnp.ptp(z[:, :nx], axis=0), jnp.ptp(z[:-1, nx:], axis=0)])
