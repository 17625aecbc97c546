"""The `riccati` method: minimise over the whole trajectory exactly, by recursions through time.

With the cost to go x'P x / 2 + p'x, the best control is u = K x + k. P and K depend only on the
Hessians, so they are found once; each ADMM iteration then needs one recursion for p and one for x.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes, recursions
from ucenter_ros.solver.cost import Hessian
from ucenter_ros.solver.lanes import times, transposed_times


class Riccati:
    """Minimises step'H step / 2 + q'step, subject to x[0] = 0 and x[k + 1] = G step[k] + defect."""

    def __init__(self, jacobian: Array, defect: Array, hessian: Hessian) -> None:
        self._nx = nx = len(jacobian)
        self._b, self._defect = jacobian[:, nx:], defect
        self._drift, self._inverse, self._gain, self._closed_loop = lax.platform_dependent(
            cpu=lambda: recursions.factors_by_sweep(jacobian, defect, hessian),
            default=lambda: recursions.factors_by_scan(jacobian, defect, hessian),
        )

    def begin(self, dual: tuple[()]) -> tuple[()]:
        """This method keeps no state between ADMM iterations."""
        return ()

    def pull(self, linear: Array, memory: tuple[()]) -> Array:
        """The linear term, to which this method adds nothing."""
        return linear

    def minimize(self, linear: Array, memory: tuple[()]) -> tuple[Array, tuple[()]]:
        """The step (n, N + 1, L) for the linear term q."""
        q, r, nodes = linear[: self._nx], linear[self._nx :, :-1], linear.shape[1]
        # The slope at node k + 1 is p, and `ahead` is the slope where interval k would end.
        own = q[:, :-1] + transposed_times(self._gain, r)
        own += transposed_times(self._closed_loop, self._drift)
        p = _affine(self._closed_loop.swapaxes(0, 1), own, q[:, -1], reverse=True)
        ahead = jnp.concatenate([p[:, 1:], q[:, -1:]], axis=1) + self._drift
        feedforward = -times(self._inverse, r + transposed_times(self._b, ahead))

        push = self._defect + times(self._b, feedforward)
        x = _affine(self._closed_loop, push, jnp.zeros_like(q[:, 0]), reverse=False)
        x = lanes.widen(x, 1, nodes)
        u = times(self._gain, x[:, :-1]) + feedforward
        return jnp.concatenate([x, lanes.widen(u, 0, nodes)]), memory

    def finish(self, step: Array, memory: tuple[()]) -> tuple[tuple[()], Any, list[Array]]:
        """The method's own multipliers, and its own primal and dual residuals: none."""
        return (), 0.0, []


def _affine(matrix: Array, push: Array, first: Array, reverse: bool) -> Array:
    return lax.platform_dependent(
        matrix, push, first,
        cpu=functools.partial(recursions.affine_by_sweep, reverse=reverse),
        default=functools.partial(recursions.affine_by_scan, reverse=reverse),
    )  # fmt: skip
