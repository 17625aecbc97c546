"""The cost of a trajectory, and its convex quadratic model."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.solver import lanes, scalars
from ucenter_ros.solver.instance import Instance

_NEWTON_SCHULZ = 40  # iterations; enough for eigenvalues down to 1e-6 of the largest


class Block(NamedTuple):
    """A dense part (m, m, N + 1, L) of a Hessian, on these entries of z."""

    indices: tuple[int, ...]
    values: Array


class Hessian(NamedTuple):
    """A symmetric matrix at each node: a diagonal (n, N + 1, L) plus a few dense blocks."""

    diagonal: Array
    blocks: tuple[Block, ...] = ()

    def plus(self, other: "Hessian") -> "Hessian":
        return Hessian(self.diagonal + other.diagonal, self.blocks + other.blocks)

    def map(self, function: Callable[[Array], Array]) -> "Hessian":
        """With the function applied to each array."""
        blocks = (Block(indices, function(values)) for indices, values in self.blocks)
        return Hessian(function(self.diagonal), tuple(blocks))

    def times(self, vector: Array) -> Array:
        """H v."""
        result = self.diagonal * vector
        for indices, values in self.blocks:
            part = lanes.times(values, lanes.take(vector, indices))
            result += lanes.spread(part, indices, len(vector))
        return result

    def whole_diagonal(self) -> Array:
        """The diagonal, with that of the blocks."""
        result = self.diagonal
        for indices, values in self.blocks:
            own = jnp.stack([values[j, j] for j in range(len(values))])
            result += lanes.spread(own, indices, len(result))
        return result

    def dense(self) -> Array:
        """(n, n, ...), with the diagonal's batch axes."""
        n = len(self.diagonal)
        result = lanes.identity(n, self.diagonal, self.diagonal.ndim - 1) * self.diagonal[None]
        for indices, values in self.blocks:
            # E' values E, since XLA would not vectorise padding that it fuses into other work.
            placed = lanes.identity(n, values, values.ndim - 2)[np.array(indices)]
            result += lanes.product(placed, lanes.product(values, placed))
        return result


def value(instance: Instance, z: Array) -> Array:
    """The cost in each lane."""
    return lanes.add(
        lanes.summed(
            instance.stack(scalars.evaluate(function, point, *instance.data(nodes)), len(nodes))
        )
        for function, point, nodes in _terms(instance, z)
    )


def quadratic_model(instance: Instance, z: Array) -> tuple[Array, Hessian]:
    """The gradient (n, N + 1, L), and the nearest positive semidefinite Hessian."""
    gradients, hessians, spans = [], [], []
    for function, point, nodes in _terms(instance, z):
        data = instance.data(nodes)
        gradients.append(scalars.evaluate(jax.grad(function), point, *data))
        hessians.append(scalars.jacobian(jax.grad(function), point, *data))
        spans.append(nodes)

    def over_nodes(parts: Sequence[np.ndarray]) -> Array:
        stacked = [
            instance.stack(part, len(nodes)) for part, nodes in zip(parts, spans, strict=True)
        ]
        return lanes.widen(jnp.concatenate(stacked, axis=-2), 0, z.shape[1])

    groups = _coupled(hessians)
    alone = ~np.isin(np.arange(instance.n), [index for group in groups for index in group])
    diagonal = over_nodes([np.where(alone, hessian.diagonal(), 0) for hessian in hessians])
    blocks = tuple(
        Block(group, convexify(over_nodes([hessian[np.ix_(group, group)] for hessian in hessians])))
        for group in groups
    )
    return over_nodes(gradients), Hessian(jnp.maximum(diagonal, 0), blocks)


def convexify(matrix: Array) -> Array:
    """The matrices (m, m, nodes, L) with their negative eigenvalues raised to zero."""
    size = len(matrix)
    if size == 2:
        return _convex_pair(matrix)
    slack = 100 * jnp.finfo(matrix.dtype).eps * lanes.add(abs(matrix[j, j]) for j in range(size))
    shifted = matrix + (slack + 1e-30) * lanes.identity(size, matrix)
    convex = jnp.isfinite(lanes.inverse_cholesky(shifted)[-1, -1])

    def clipped() -> Array:
        # The sign of a matrix has its eigenvectors, and -1 or 1 for each eigenvalue.
        def sharpen(_: Array, sign: Array) -> Array:
            cubed = lanes.product(sign, lanes.product(sign, sign))
            sign = 1.5 * sign - 0.5 * cubed
            return (sign + sign.swapaxes(0, 1)) / 2

        norm = jnp.sqrt(lanes.total(lanes.total(matrix**2)) + 1e-30)
        sign = lax.fori_loop(0, _NEWTON_SCHULZ, sharpen, matrix / norm)
        positive = (lanes.identity(size, matrix) + sign) / 2
        return jnp.where(convex, matrix, lanes.product(positive, lanes.product(matrix, positive)))

    # This is dear, and most costs never need it.
    return lax.cond(convex.all(), lambda: matrix, clipped)


def _convex_pair(matrix: Array) -> Array:
    """For 2 by 2, in closed form, so that a GPU has no branch to wait for."""
    (a, b), (_, c) = matrix
    middle, radius = (a + c) / 2, jnp.hypot((a - c) / 2, b)
    low, high = middle - radius, middle + radius
    along_high = (matrix - low * lanes.identity(2, matrix)) / jnp.where(radius > 0, 2 * radius, 1)
    return jnp.where(low >= 0, matrix, jnp.maximum(high, 0) * along_high)


def _terms(instance: Instance, z: Array) -> Iterator[tuple[Callable[..., Array], Array, range]]:
    """The running and the terminal cost as functions of (z, k, p), with their points and nodes."""
    problem = instance.problem
    yield instance.on_point("cost", problem.cost), z[:, None, :-1], instance.intervals
    if (terminal := problem.terminal_cost) is not None:
        function = instance.on_point("terminal_cost", lambda x, u, k, p: terminal(x, p))
        yield function, z[:, None, -1:], range(problem.horizon, problem.horizon + 1)


def _coupled(hessians: Sequence[np.ndarray]) -> list[tuple[int, ...]]:
    """The groups of two or more entries that cross terms join."""
    linked = np.eye(len(hessians[0]), dtype=bool)
    for hessian in hessians:
        linked |= [[not scalars.is_zero(entry) for entry in row] for row in hessian]
    reach = np.linalg.matrix_power(linked | linked.T, len(linked))
    return sorted({tuple(np.flatnonzero(row).tolist()) for row in reach if row.sum() > 1})
