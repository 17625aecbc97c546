"""Riccati's recursion as sweeps through time, which do the least work, and so suit a CPU.

With the cost to go x'P x / 2 + p'x, the best control is u = K x + k. Arrays are (entries...,
nodes, L).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.cost import Hessian
from ucenter_ros.solver.lanes import product, times, transposed_times


class Factors(NamedTuple):
    """For each interval."""

    jacobian: Array
    defect: Array
    drift: Array  # P defect, with the P of the interval's end
    inverse: Array  # of the control's Hessian
    gain: Array  # K


def back(p: Array, g: Array, defect: Array, hessian: Array) -> tuple[Array, Factors]:
    """From P at an interval's end, P at its start and its factors."""
    nx = len(g)
    h = lanes.symmetric(hessian + product(g, product(p, g)))
    inverse = lanes.inverse(h[nx:, nx:])
    gain = -product(inverse, h[nx:, :nx])
    earlier = lanes.symmetric(h[:nx, :nx] + product(h[nx:, :nx], gain))
    return earlier, Factors(g, defect, times(p, defect), inverse, gain)


def factor(jacobian: Array, defect: Array, hessian: Hessian) -> Factors:
    nx = len(jacobian)

    def dense(diagonal: Array, *values: Array) -> Array:
        pairs = zip(hessian.blocks, values, strict=True)
        return Hessian(diagonal, tuple(old._replace(values=new) for old, new in pairs)).dense()

    def stage(p: Array, data: Any) -> tuple[Array, Any]:
        earlier, factors = back(p, data[0], data[1], dense(*data[2]))
        return earlier, (factors.drift, factors.inverse, factors.gain)

    parts = _by_node([hessian.diagonal, *(block.values for block in hessian.blocks)])
    last = dense(*(part[-1] for part in parts))[:nx, :nx]
    data = *_by_node((jacobian, defect)), [part[:-1] for part in parts]
    return Factors(jacobian, defect, *_by_entry(lax.scan(stage, last, data, reverse=True)[1]))


def minimize(factors: Factors, linear: Array) -> tuple[Array, Array]:
    """The states after each interval, and the controls, for the linear term (n, N + 1, L)."""
    nx, own = len(factors.jacobian), _by_node(factors)

    def backward(p: Array, data: tuple[Factors, Array]) -> tuple[Array, Array]:
        f, q = data
        q = q + transposed_times(f.jacobian, p + f.drift)
        return q[:nx] + transposed_times(f.gain, q[nx:]), -times(f.inverse, q[nx:])

    def forward(x: Array, data: tuple[Factors, Array]) -> tuple[Array, tuple[Array, Array]]:
        f, k = data
        u = times(f.gain, x) + k
        following = times(f.jacobian, jnp.concatenate([x, u])) + f.defect
        return following, (following, u)

    last, data = linear[:nx, -1], (own, _by_node(linear[:, :-1]))
    feedforward = lax.scan(backward, last, data, reverse=True)[1]
    return _by_entry(lax.scan(forward, jnp.zeros_like(last), (own, feedforward))[1])


def _by_node(tree: Any) -> Any:
    return jax.tree.map(lambda values: jnp.moveaxis(values, -2, 0), tree)


def _by_entry(tree: Any) -> Any:
    return jax.tree.map(lambda values: jnp.moveaxis(values, 0, -2), tree)
