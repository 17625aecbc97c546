"""Whether RK4's step is short enough for the dynamics.

A plan can obey the discrete step exactly, and be nowhere near what the continuous dynamics do.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import dynamics, lanes
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.problem import RK4

DOUBTFUL = 0.05  # an error, over the state's range, that instability may have caused
UNSTABLE = 2.8  # a step of this many time constants makes RK4 grow what should decay

_TOO_WRONG = 0.25  # of a state's range, in one interval
_TOO_WRONG_LAST = 1.0  # a plan often ends with a flick of a state that no cost or goal holds
_LEAST_RANGE = 0.1  # of the scale, for a state that hardly moves
_SQUARINGS = 5


def errors(instance: Instance, z: Array) -> Array:
    """How far each interval ends from where half the step would, (N, nx, L), over the range."""
    nx = instance.nx
    if not isinstance(instance.problem.dynamics, RK4):
        return jnp.zeros_like(z[:nx, 1:]).swapaxes(0, 1)
    low, high = lanes.extremes(z[:nx])
    size = jnp.maximum(high - low, _LEAST_RANGE * instance.scale[:nx])[:, 0]
    return abs(dynamics.in_halves(instance, z) - z[:nx, 1:]).swapaxes(0, 1) / size


def too_wrong(errors: Array) -> Array:
    """The lanes whose plan the continuous dynamics would not follow."""
    limit = jnp.full(len(errors), _TOO_WRONG, errors.dtype).at[-1].set(_TOO_WRONG_LAST)
    return lanes.largest(errors / limit[:, None, None]) > 1


def stiffness(instance: Instance, z: Array) -> Array:
    """The step in time constants of the fastest mode, at each interval: (N, L)."""
    rule, nx = instance.problem.dynamics, instance.nx
    numbers = jnp.arange(z.shape[1] - 1)
    if not isinstance(rule, RK4):
        return jnp.zeros((len(numbers), instance.lanes), z.dtype)

    def along(p: Any, z: Array, scale: Array) -> Array:
        def at(point: Array, k: Array) -> Array:
            matrix = jax.jacfwd(instance.rate)(point, k, p)[:, :nx] * scale.T / scale
            return _spectral_radius(matrix * instance.dt(p) / rule.substeps)

        return jax.vmap(at)(z.T[:-1], numbers)

    return instance.per_lane(along, z, instance.scale[:nx])


def _spectral_radius(matrix: Array) -> Array:
    """By Gelfand's formula, which needs no eigenvalue routine on the device."""

    def squared(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        power, radius = carry
        size = abs(power).max() + 1e-30
        power = power / size
        return lanes.product(power.T, power), radius * size ** (0.5**number).astype(size.dtype)

    return lax.fori_loop(0, _SQUARINGS + 1, squared, (matrix, jnp.ones((), matrix.dtype)))[1]
