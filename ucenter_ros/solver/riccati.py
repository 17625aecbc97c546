"""The `riccati` method: minimise over the whole trajectory exactly, by sweeps through time.

With the cost to go x'P x / 2 + p'x, the best control is u = K x + k. P and K depend only on the
Hessians, so they are found once; each ADMM iteration then needs one sweep for p and one for x.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.cost import Block, Hessian
from ucenter_ros.solver.lanes import times, transposed_times


class Riccati:
    """Minimises step'H step / 2 + q'step, subject to x[0] = 0 and x[k + 1] = G step[k] + defect."""

    def __init__(self, jacobian: Array, defect: Array, hessian: Hessian) -> None:
        self._nx = nx = len(jacobian)
        self._b, self._defect = jacobian[:, nx:], defect

        def stage_cost(diagonal: Array, blocks: list[Array]) -> Array:
            pairs = zip(hessian.blocks, blocks, strict=True)
            return Hessian(diagonal, tuple(Block(old.indices, new) for old, new in pairs)).dense()

        def back(p: Array, stage: Any) -> tuple[Array, Any]:
            g, gap, *cost = stage
            h = stage_cost(*cost) + lanes.product(g, lanes.product(p, g))
            inverse = lanes.inverse(h[nx:, nx:])
            gain = -lanes.product(inverse, h[nx:, :nx])
            closed_loop = g[:, :nx] + lanes.product(g[:, nx:].swapaxes(0, 1), gain)
            earlier = h[:nx, :nx] + lanes.product(h[nx:, :nx], gain)
            return (earlier + earlier.swapaxes(0, 1)) / 2, (
                times(p, gap),
                inverse,
                gain,
                closed_loop,
            )

        diagonal = _by_node(hessian.diagonal)
        blocks = [_by_node(block.values) for block in hessian.blocks]
        last = stage_cost(diagonal[-1], [block[-1] for block in blocks])[:nx, :nx]
        stages = (
            _by_node(jacobian),
            _by_node(defect),
            diagonal[:-1],
            [block[:-1] for block in blocks],
        )
        factors: Any = lax.scan(back, last, stages, reverse=True)[1]
        self._drift, inverse, gain, self._closed_loop = factors
        self._inverse, self._gain = _by_entry(inverse), _by_entry(gain)

    def begin(self, dual: tuple[()]) -> tuple[()]:
        """This method keeps no state between ADMM iterations."""
        return ()

    def pull(self, linear: Array, memory: tuple[()]) -> Array:
        """The linear term, to which this method adds nothing."""
        return linear

    def minimize(self, linear: Array, memory: tuple[()]) -> tuple[Array, tuple[()]]:
        """The step (n, N + 1, L) for the linear term q."""
        q, r = linear[: self._nx], linear[self._nx :, :-1]

        def back(p: Array, stage: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            closed_loop, own, drift = stage
            ahead = p + drift
            return own + transposed_times(closed_loop, ahead), ahead

        own = q[:, :-1] + transposed_times(self._gain, r)
        stages = self._closed_loop, _by_node(own), self._drift
        ahead = _by_entry(lax.scan(back, q[:, -1], stages, reverse=True)[1])
        feedforward = -times(self._inverse, r + transposed_times(self._b, ahead))

        def forward(x: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
            closed_loop, push = stage
            following = push + times(closed_loop, x)
            return following, following

        push = self._defect + times(self._b, feedforward)
        _, x = lax.scan(forward, jnp.zeros_like(q[:, 0]), (self._closed_loop, _by_node(push)))
        x = lanes.widen(_by_entry(x), 1, linear.shape[1])
        u = times(self._gain, x[:, :-1]) + feedforward
        return jnp.concatenate([x, lanes.widen(u, 0, linear.shape[1])]), memory

    def finish(self, step: Array, memory: tuple[()]) -> tuple[tuple[()], Any, list[Array]]:
        """The method's own multipliers, and its own primal and dual residuals: none."""
        return (), 0.0, []


def _by_node(values: Array) -> Array:
    return jnp.moveaxis(values, -2, 0)


def _by_entry(values: Array) -> Array:
    return jnp.moveaxis(values, 0, -2)
