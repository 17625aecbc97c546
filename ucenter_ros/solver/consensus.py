"""The `consensus` method of Zou, Zhang, Robic and Jiang: every node is minimised on its own.

Node k's state x and the prediction p = G step + defect from node k - 1 must both equal a shared
copy z, with penalties rho_eq and rho_dyn. Nothing here loops over time.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.solver import lanes
from ucenter_ros.solver.cost import Hessian
from ucenter_ros.solver.lanes import times, transposed_times


class Copies(NamedTuple):
    """(nx, N, L) each, for nodes 1 to N. The multiplier of p = z is always minus that of x = z."""

    z: Array
    dual: Array
    previous: Array  # z one iteration ago


class Consensus:
    """One pass of the splitting for step'H step / 2 + q'step under the linearised dynamics."""

    def __init__(
        self, jacobian: Array, defect: Array, hessian: Hessian, rho_eq: Array, rho_dyn: Array,
        scale: Array, relaxation: Array,
    ) -> None:  # fmt: skip
        self._nx = nx = len(jacobian)
        n, nodes = hessian.diagonal.shape[:2]
        self._g, self._defect = jacobian, defect
        self._unit, self._relaxation = scale[:nx], relaxation
        self._rho_eq, self._rho_dyn = rho_eq / self._unit**2, rho_dyn / self._unit**2

        on_state = jnp.broadcast_to(self._rho_eq, jacobian[:, 0].shape)
        diagonal = lanes.add_at(hessian.diagonal, on_state, range(nx), 1)
        matrix = hessian._replace(diagonal=diagonal).dense()
        matrix = matrix.at[:, :, :-1].add(
            lanes.product(jacobian * self._rho_dyn[:, None], jacobian)
        )
        # The first state is given, so it is cut out of its node's problem.
        free = (np.arange(n)[:, None, None] >= nx) | (np.arange(nodes)[:, None] > 0)
        both = free[:, None] & free[None]
        factor = lanes.inverse_cholesky(jnp.where(both, matrix, lanes.identity(n, matrix)))
        self._inverse = jnp.where(both, lanes.total(factor[:, None] * factor[None], axis=2), 0)

    def _average(self, x: Array, prediction: Array) -> Array:
        return (self._rho_eq * x + self._rho_dyn * prediction) / (self._rho_eq + self._rho_dyn)

    def _pair(self, step: Array) -> tuple[Array, Array]:
        return step[: self._nx, 1:], times(self._g, step[:, :-1]) + self._defect

    def begin(self, dual: tuple[Array]) -> Copies:
        """Start from a zero step, with the multipliers of the last subproblem."""
        z = self._average(jnp.zeros_like(self._defect), self._defect)
        return Copies(z, dual[0], z)

    def pull(self, linear: Array, copies: Copies) -> Array:
        """The linear term, plus the pull of the copies on each node's state and prediction."""
        z, dual, _ = copies
        on_prediction = self._rho_dyn * (self._defect - z) - dual
        entries = range(len(linear))
        linear = lanes.add_at(linear, transposed_times(self._g, on_prediction), entries, 0)
        return lanes.add_at(linear, dual - self._rho_eq * z, entries[: self._nx], 1)

    def minimize(self, linear: Array, copies: Copies) -> tuple[Array, Copies]:
        """The step (n, N + 1, L) for the linear term q, and the copies that follow from it."""
        z, dual, _ = copies
        step = -times(self._inverse, linear)
        x, prediction = (z + self._relaxation * (y - z) for y in self._pair(step))
        average = self._average(x, prediction)
        return step, Copies(average, dual + self._rho_eq * (x - average), z)

    def finish(self, step: Array, copies: Copies) -> tuple[tuple[Array], Array, list[Array]]:
        """The multipliers, the primal residual, and the dual residual of each row."""
        x, prediction = self._pair(step)
        primal = lanes.largest(abs(x - prediction) / self._unit)
        moved = abs(copies.z - copies.previous) * self._unit
        return (copies.dual,), primal, [jnp.maximum(self._rho_eq, self._rho_dyn) * moved]
