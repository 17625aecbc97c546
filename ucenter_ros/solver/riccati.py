"""The `riccati` method: minimise over the whole trajectory exactly, by Riccati's recursion.

The factors depend only on the Hessians, so they are found once; each ADMM iteration then needs one
recursion for the slope of the cost to go, and one for the states. A CPU sweeps, and a GPU scans.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes, scan, sweep
from ucenter_ros.solver.cost import Hessian


class Riccati:
    """Minimises step'H step / 2 + q'step, subject to x[0] = 0 and x[k + 1] = G step[k] + defect."""

    def __init__(self, jacobian: Array, defect: Array, hessian: Hessian) -> None:
        self._factors = lax.platform_dependent(
            cpu=lambda: sweep.factor(jacobian, defect, hessian),
            default=lambda: scan.factor(jacobian, defect, hessian),
        )

    def begin(self, dual: tuple[()]) -> tuple[()]:
        """This method keeps no state between ADMM iterations."""
        return ()

    def pull(self, linear: Array, memory: tuple[()]) -> Array:
        """The linear term, to which this method adds nothing."""
        return linear

    def minimize(self, linear: Array, memory: tuple[()]) -> tuple[Array, tuple[()]]:
        """The step (n, N + 1, L) for the linear term q."""
        x, u = lax.platform_dependent(
            self._factors, linear, cpu=sweep.minimize, default=scan.minimize
        )
        nodes = linear.shape[1]
        return jnp.concatenate([lanes.widen(x, 1, nodes), lanes.widen(u, 0, nodes)]), memory

    def finish(self, step: Array, memory: tuple[()]) -> tuple[tuple[()], Any, list[Array]]:
        """The method's own multipliers, and its own primal and dual residuals: none."""
        return (), 0.0, []
