"""Riccati's recursion by associative scan, which is parallel in time, and so suits a GPU.

It gives what `sweep` does. Spans of time are joined in pairs, so all nodes run at once for log2(N)
rounds. The joining of costs to go is from Särkkä and García-Fernández, "Temporal parallelization of
dynamic programming and linear quadratic control" (2023).
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.cost import Hessian
from ucenter_ros.solver.lanes import product, times, transposed_times
from ucenter_ros.solver.sweep import Factors, back


def factor(jacobian: Array, defect: Array, hessian: Hessian) -> Factors:
    """A span of time is (A, C, J): its dynamics, what its controls can reach, and its cost."""
    nx, h, nodes = len(jacobian), hessian.dense(), hessian.diagonal.shape[1]
    reduced = lanes.eliminated(h, nx)
    g = lanes.widen(jacobian, 0, nodes)  # the last node leads nowhere
    a = g[:, :nx] - _matmul(g[:, nx:], reduced[nx:, :nx])
    c = _matmul(g[:, nx:], _matmul(reduced[nx:, nx:], g[:, nx:].swapaxes(0, 1)))
    j = jnp.concatenate([reduced[:nx, :nx, :-1], h[:nx, :nx, -1:]], axis=2)  # and has no control
    for span in _spans(nodes):
        next_a, next_c, next_j = (_ahead(part, span) for part in (a, c, j))
        both = _solved(lanes.identity(nx, c) + _matmul(c, next_j), jnp.concatenate([a, c], axis=1))
        carried = _matmul(next_a, both)
        j = lanes.symmetric(j + product(a, _matmul(next_j, both[:, :nx])))
        a, c = carried[:, :nx], next_c + _matmul(carried[:, nx:], next_a.swapaxes(0, 1))
    return back(j[:, :, 1:], jacobian, defect, h[:, :, :-1])[1]


def minimize(factors: Factors, linear: Array) -> tuple[Array, Array]:
    """With the gains known, the slope p and the state each follow an affine recursion."""
    g, defect, drift, inverse, gain = factors
    nx = len(g)
    b, q, r = g[:, nx:], linear[:nx], linear[nx:, :-1]
    closed_loop = g[:, :nx] + _matmul(b, gain)
    own = q[:, :-1] + transposed_times(gain, r) + transposed_times(closed_loop, drift)
    transposed = lanes.widen(closed_loop.swapaxes(0, 1), 0, linear.shape[1])
    p = _affine(transposed, jnp.concatenate([own, q[:, -1:]], axis=1), 1)
    feedforward = -times(inverse, r + transposed_times(b, p[:, 1:] + drift))
    following = _affine(closed_loop, defect + times(b, feedforward), -1)
    return following, times(gain, _ahead(following, -1)) + feedforward


def _affine(matrix: Array, x: Array, direction: int) -> Array:
    """y[k] = x[k] + M[k] y[k + direction], with zeros beyond the ends."""
    for span in _spans(x.shape[1]):
        x += times(matrix, _ahead(x, direction * span))
        matrix = _matmul(matrix, _ahead(matrix, direction * span))
    return x


def _spans(count: int) -> Iterator[int]:
    return (2**level for level in range((count - 1).bit_length()))


def _ahead(values: Array, nodes: int) -> Array:
    """The values that many nodes later, and zeros beyond the ends."""
    padding = [(0, 0, 0)] * (values.ndim - 2) + [(-nodes, nodes, 0), (0, 0, 0)]
    return lax.pad(values, np.zeros((), values.dtype), padding)


def _matmul(left: Array, right: Array) -> Array:
    return product(left.swapaxes(0, 1), right)


def _solved(matrix: Array, right: Array) -> Array:
    """inverse(matrix) right, by Gauss-Jordan elimination with partial pivoting."""
    size = len(matrix)
    both, rows = jnp.concatenate([matrix, right], axis=1), np.arange(size)[:, None, None, None]
    for j in range(size):
        best = j + abs(both[j:, 0]).argmax(axis=0)
        pivot = jnp.take_along_axis(both, best[None, None], axis=0, mode="promise_in_bounds")
        both = jnp.where(rows == best, both[j], both)
        row = pivot[:, 1:] / pivot[:, :1]
        both = jnp.where(rows == j, row, both[:, 1:] - both[:, :1] * row)
    return both
