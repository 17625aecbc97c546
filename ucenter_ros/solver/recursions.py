"""The two recursions of the `riccati` method: as sweeps through time, and as associative scans.

A sweep does the least work, and suits a CPU. A scan joins spans of time that double in length, so
it takes log2(N) rounds of all nodes at once, and suits a GPU. The scan of the cost to go is that
of Särkkä and García-Fernández, "Temporal parallelization of dynamic programming and linear
quadratic control" (2023). Arrays are (entries..., nodes, L).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.cost import Hessian
from ucenter_ros.solver.lanes import product, times


class Factors(NamedTuple):
    """For each interval, given the Hessian P of the cost to go from its end."""

    drift: Array  # P defect
    inverse: Array  # of the control's Hessian
    gain: Array
    closed_loop: Array


def _back(p: Array, g: Array, defect: Array, hessian: Array) -> tuple[Array, Factors]:
    """One step of Riccati's recursion: P at the interval's start, and its factors."""
    nx = len(g)
    h = lanes.symmetric(hessian + product(g, product(p, g)))
    inverse = lanes.inverse(h[nx:, nx:])
    gain = -product(inverse, h[nx:, :nx])
    closed_loop = g[:, :nx] + product(g[:, nx:].swapaxes(0, 1), gain)
    earlier = lanes.symmetric(h[:nx, :nx] + product(h[nx:, :nx], gain))
    return earlier, Factors(times(p, defect), inverse, gain, closed_loop)


def factors_by_sweep(jacobian: Array, defect: Array, hessian: Hessian) -> Factors:
    nx, by_node = len(jacobian), hessian.map(_by_node)
    parts = [by_node.diagonal, *(block.values for block in by_node.blocks)]

    def dense(parts: list[Array]) -> Array:
        own = iter(parts[1:])
        blocks = tuple(block._replace(values=next(own)) for block in hessian.blocks)
        return Hessian(parts[0], blocks).dense()

    def back(p: Array, stage: Any) -> tuple[Array, Factors]:
        return _back(p, stage[0], stage[1], dense(stage[2]))

    last = dense([part[-1] for part in parts])[:nx, :nx]
    stages = _by_node(jacobian), _by_node(defect), [part[:-1] for part in parts]
    return jax.tree.map(_by_entry, lax.scan(back, last, stages, reverse=True)[1])


def factors_by_scan(jacobian: Array, defect: Array, hessian: Hessian) -> Factors:
    """A span of time is (A, C, J): its dynamics, what its controls can reach, and its cost."""
    nx, h, nodes = len(jacobian), hessian.dense(), hessian.diagonal.shape[1]
    reduced = lanes.eliminated(h, nx)
    g = lanes.widen(jacobian, 0, nodes)  # the last node leads nowhere
    a = g[:, :nx] - _matmul(g[:, nx:], reduced[nx:, :nx])
    c = _matmul(g[:, nx:], _matmul(reduced[nx:, nx:], g[:, nx:].swapaxes(0, 1)))
    j = reduced[:nx, :nx]
    for span in _spans(nodes):
        next_a, next_c, next_j = (_ahead(part, span) for part in (a, c, j))
        both = _solved(lanes.identity(nx, c) + _matmul(c, next_j), jnp.concatenate([a, c], axis=1))
        carried = _matmul(next_a, both)
        j = lanes.symmetric(j + product(a, _matmul(next_j, both[:, :nx])))
        a, c = carried[:, :nx], next_c + _matmul(carried[:, nx:], next_a.swapaxes(0, 1))
    return _back(j[:, :, 1:], jacobian, defect, h[:, :, :-1])[1]


def affine_by_sweep(matrix: Array, push: Array, first: Array, reverse: bool) -> Array:
    """x[k] = M[k] x[k - 1] + push[k] from x[-1] = first, or the same from the end."""

    def step(x: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        following = stage[1] + times(stage[0], x)
        return following, following

    stages = _by_node(matrix), _by_node(push)
    return _by_entry(lax.scan(step, first, stages, reverse=reverse)[1])


def affine_by_scan(matrix: Array, push: Array, first: Array, reverse: bool) -> Array:
    count = push.shape[1]
    begins = (np.arange(count) == (count - 1 if reverse else 0))[:, None]
    x = push + times(matrix, jnp.where(begins, first[:, None], 0))
    for span in _spans(count):
        x += times(matrix, _ahead(x, span if reverse else -span))
        matrix = _matmul(matrix, _ahead(matrix, span if reverse else -span))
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


def _by_node(values: Array) -> Array:
    return jnp.moveaxis(values, -2, 0)


def _by_entry(values: Array) -> Array:
    return jnp.moveaxis(values, 0, -2)
