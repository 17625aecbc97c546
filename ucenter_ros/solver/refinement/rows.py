"""One constraint as rows y(z) that must lie in a set. Arrays are (nodes, rows).

With the penalty rho and a multiplier, the augmented Lagrangian adds rho / 2 |outside|^2, where
`outside` leads from the set to y + multiplier / rho. Its gradient, rho * outside, is the next
multiplier. All that the refinement knows of a set is this one function.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.solver import lanes, roots
from ucenter_ros.solver.constraints import Box
from ucenter_ros.solver.mirrors import yielding
from ucenter_ros.solver.refinement.sweeps import product, times, transposed_times
from ucenter_ros.solver.terms import GoalTerm, SetTerm, SmoothTerm, Term


class Rows:
    """A term of an instance with one lane. A Jacobian of None stands for the identity."""

    def __init__(self, term: Term, params: Any) -> None:
        self.term, self._params = term, params
        self._nodes = slice(term.nodes.start, term.nodes.stop)
        self._numbers = jnp.arange(term.nodes.start, term.nodes.stop)
        self.smooth = isinstance(term, SmoothTerm)
        self.separate = self.smooth or isinstance(term.constraint, Box)  # each row is on its own
        self.equality = isinstance(term, GoalTerm) or getattr(term, "equality", False)

    def select(self, z: Array) -> Array:
        """The entries that it is about, at its nodes."""
        return lanes.take(z[self._nodes].T, self.term.indices).T

    def _at(self, y: Array, k: Array) -> Array:
        assert isinstance(self.term, SmoothTerm)
        return roots.guarded(self.term.at)(y, k, self._params)

    def value(self, z: Array) -> Array:
        """y."""
        return jax.vmap(self._at)(self.select(z), self._numbers) if self.smooth else self.select(z)

    def derivatives(self, z: Array, dual: Array) -> tuple[Array | None, Array | float]:
        """The Jacobian C, and the rows' part in the Lagrangian's Hessian."""
        if not self.smooth:
            return None, 0.0

        def first(y: Array, k: Array, dual: Array) -> tuple[Array, Array]:
            value, back = jax.vjp(lambda y: self._at(y, k), y)
            return value, back(dual)[0]

        jacobian, hessian = jax.vmap(jax.jacfwd(first))(self.select(z), self._numbers, dual)
        return jacobian, self._spread(hessian)

    def change(self, jacobian: Array | None, step: Array) -> Array:
        """C step."""
        return self.select(step) if jacobian is None else times(jacobian, self.select(step))

    def force(self, jacobian: Array | None, dual: Array) -> Array:
        """C' dual, (N + 1, n)."""
        return self._spread(dual if jacobian is None else transposed_times(jacobian, dual))

    def size(self, jacobian: Array | None, sizes: Array) -> Array:
        """How much the rows change with changes of these sizes (N + 1, n) in the entries."""
        own = self.select(sizes)
        if jacobian is not None:
            return jnp.sqrt(times(jacobian**2, own**2))
        return own if self.separate else own.mean(axis=1, keepdims=True)

    def unit(self, jacobian: Array | None, value: Array, scale: Array) -> Array:
        """The size of a large change in each row, for the entries' scales (n,)."""
        size = self.size(jacobian, jnp.broadcast_to(scale, (self.term.nodes.stop, len(scale))))
        # A row may be flat where it is violated, as at the centre of a disc.
        return size + abs(self.violation(value)) + 1e-12 if self.smooth else size

    def length(self, y: Array) -> Array:
        """Of each row, or of all together if they are not separate."""
        return abs(y) if self.separate else jnp.sqrt((y**2).sum(axis=1, keepdims=True) + 1e-36)

    def _way(self, value: Array, offset: Any) -> Array:
        """From the set to value + offset."""
        if self.separate:
            # The bounds come off first, or a small offset would be lost in a large value.
            lower, upper = self._bounds()
            below, above = value - lower + offset, value - upper + offset
            return jnp.where(above >= 0, above, jnp.where(below <= 0, below, 0))
        assert isinstance(self.term, SetTerm)
        nearest = roots.guarded(self.term.project)((value + offset).T[..., None])[..., 0].T
        return value + offset - nearest

    def outside(self, value: Array, offset: Array, rho: Array) -> Array:
        """From the set to value + offset; for a soft set, only as far as its price pulls back."""
        way = self._way(value, offset)
        if self.term.soft is None:
            return way
        reach, share = yielding(self.term.soft, rho)
        far = self.length(way) * (1 - share) > reach
        return jnp.where(far, way * (share + reach / jnp.where(far, self.length(way), 1)), way)

    def envelope(self, value: Array, offset: Array, rho: Array) -> Array:
        """The rows' part in the augmented Lagrangian."""
        outside = self.outside(value, offset, rho)
        total = (rho * outside**2).sum() / 2
        if self.term.soft is None:
            return total
        return total + self.term.price(self.length(self._way(value, offset) - outside)).sum()

    def price(self, value: Array) -> Array | float:
        """What a soft set adds to the cost."""
        if self.term.soft is None:
            return 0.0
        return self.term.price(self.length(self._way(value, 0))).sum()

    def violation(self, value: Array) -> Array:
        """From the set to the value, unless the set is soft."""
        return self._way(value, 0) if self.term.soft is None else jnp.zeros_like(value)

    def confine(self, z: Array) -> Array:
        """z with its entries inside this constraint, if it is a box that they can keep to."""
        if self.smooth or self.equality or not self.separate:
            return z
        return z - self._spread(self.violation(self.select(z)))

    def _bounds(self) -> tuple[Any, Any]:
        if isinstance(self.term, SetTerm):
            return self.term.values[0][..., 0].T, self.term.values[1][..., 0].T
        return 0.0 if self.equality else -np.inf, 0.0

    def slope(self, value: Array, offset: Array, rho: Array) -> Array:
        """The derivative of `outside`: its diagonal for separate rows, or else a matrix."""

        def along(direction: Array) -> Array:
            direction = jnp.broadcast_to(direction, offset.shape)
            return jax.jvp(lambda s: self.outside(value, s, rho), (offset,), (direction,))[1]

        if self.separate:
            return along(jnp.ones((), offset.dtype))
        matrix = jax.vmap(along, out_axes=1)(jnp.eye(self.term.rows, dtype=offset.dtype))
        return jnp.nan_to_num(matrix + matrix.swapaxes(1, 2)) / 2

    def apply(self, slope: Array, y: Array) -> Array:
        """A slope times y."""
        return slope * y if self.separate else times(slope, y)

    def stiffness(self, jacobian: Array | None, slope: Array, rho: Array) -> Array:
        """C' rho slope C, (N + 1, n, n)."""
        if not self.separate:
            return self._spread(rho[..., None] * slope)
        weights = (rho * slope)[..., None]
        if jacobian is None:
            return self._spread(weights * np.eye(self.term.rows, dtype=slope.dtype))
        return self._spread(product(jacobian, weights * jacobian))

    def _spread(self, values: Array) -> Array:
        """The transpose of `select`, along every axis of entries."""
        instance = self.term.instance
        for axis in range(1, values.ndim):
            values = lanes.spread(values, self.term.indices, instance.n, axis)
        return lanes.widen(values, self._nodes.start, instance.problem.horizon + 1, axis=0)
