"""The Newton system, by Riccati's recursion.

It minimises step'H step / 2 + q'step, subject to x[0] = 0 and x[k + 1] = G step[k] + defect. Unlike
ADMM's recursion it tells whether there is a minimum, gives the costates, and takes any defect.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes


def times(matrix: Array, vector: Array) -> Array:
    """M v, at each node."""
    return (matrix * vector[..., None, :]).sum(axis=-1)


def transposed_times(matrix: Array, vector: Array) -> Array:
    """M' v, at each node."""
    return (matrix * vector[..., None]).sum(axis=-2)


def product(left: Array, right: Array) -> Array:
    """A' B, at each node."""
    return (left[..., None] * right[..., None, :]).sum(axis=-3)


class Factors(NamedTuple):
    """For each interval."""

    jacobian: Array
    ahead: Array  # the Hessian of the cost to go, at the interval's end
    inverse: Array  # of the control's Hessian
    gain: Array


def factor(hessian: Array, jacobian: Array, checked: bool = True) -> Factors:
    """From H (N + 1, n, n) and G (N, nx, n). If `checked`, they are NaN without a minimum."""
    nx = jacobian.shape[1]

    def back(ahead: Array, stage: tuple[Array, Array]) -> tuple[Array, Factors]:
        own, g = stage
        h = own + product(g, product(ahead, g))
        # Through an explicit inverse, large penalties would cost the result its definiteness.
        h = lanes.eliminated(h, nx, checked)
        earlier, gain, inverse = h[:nx, :nx], -h[nx:, :nx], h[nx:, nx:]
        return (earlier + earlier.T) / 2, Factors(g, ahead, inverse, gain)

    return lax.scan(back, hessian[-1, :nx, :nx], (hessian[:-1], jacobian), reverse=True)[1]


def solve(factors: Factors, linear: Array, defect: Array) -> tuple[Array, Array]:
    """The step (N + 1, n) and the costates (N, nx)."""
    nx = defect.shape[1]

    def back(slope: Array, stage: Any) -> tuple[Array, tuple[Array, Array]]:
        (g, ahead, inverse, gain), q, gap = stage
        q = q + transposed_times(g, slope + times(ahead, gap))
        return q[:nx] + transposed_times(gain, q[nx:]), (slope, -times(inverse, q[nx:]))

    stages = factors, linear[:-1], defect
    slopes, feedforward = lax.scan(back, linear[-1, :nx], stages, reverse=True)[1]

    def forward(x: Array, stage: Any) -> tuple[Array, Array]:
        g, gain, push, gap = stage
        step = jnp.concatenate([x, times(gain, x) + push])
        return times(g, step) + gap, step

    moves = factors.jacobian, factors.gain, feedforward, defect
    last, steps = lax.scan(forward, jnp.zeros_like(defect[0]), moves)
    step = jnp.concatenate([steps, lanes.widen(last[None], 0, linear.shape[1], axis=1)])
    return step, slopes + times(factors.ahead, step[1:, :nx])
