"""The step from one node to the next, and its Jacobian G = [A B], at all nodes at once."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.solver import scalars
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.lanes import add
from ucenter_ros.solver.problem import RK4, given

# How far along the last slope each Runge-Kutta stage looks, and the weight of its own slope.
_REACH = (0.0, 0.5, 0.5, 1.0)
_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

_Rows = dict[int, Array]


def advance(instance: Instance, z: Array, fractions: Sequence[float] = (1.0,)) -> Array:
    """The states (nx, fractions, N, L) that far through each interval."""
    dynamics, count = instance.problem.dynamics, len(instance.intervals)
    z = z[:, None, :-1]
    if isinstance(dynamics, RK4):
        return _runge_kutta(instance, dynamics, z, fractions)[0]
    step = instance.on_point("dynamics", dynamics, instance.nx)
    return instance.stack(scalars.evaluate(step, z, *instance.data(instance.intervals)), 1, count)


def linearize(instance: Instance, z: Array) -> tuple[Array, Array]:
    """The next states (nx, N, L) and G (nx, n, N, L)."""
    dynamics, count = instance.problem.dynamics, len(instance.intervals)
    data = instance.data(instance.intervals)
    if not isinstance(dynamics, RK4):
        step = instance.on_point("dynamics", dynamics, instance.nx)
        entries = scalars.jacobian(step, z[:, None, :-1], *data)
        return advance(instance, z)[:, 0], instance.stack(entries.T, count)
    following, stages = _runge_kutta(instance, dynamics, z[:, None, :-1], (1.0,))
    point = [*stages, *z[instance.nx :, None, :-1]]
    entries = scalars.jacobian(_rate(instance, dynamics), point, *data)
    return following[:, 0], _chain(instance, entries.T, _dt(instance, dynamics))


def _rate(instance: Instance, dynamics: RK4) -> Callable[..., Array]:
    return instance.on_point("the dynamics' rate", dynamics.rate, instance.nx)


def _dt(instance: Instance, dynamics: RK4) -> Array:
    return instance.per_lane(lambda p: instance.shaped("dt", given(dynamics.dt, p), ()))


def _runge_kutta(
    instance: Instance, dynamics: RK4, z: Array, fractions: Sequence[float]
) -> tuple[Array, Array]:
    """Where the steps end, and the states (nx, 4, N, L) of the last one's four stages."""
    dt = jnp.asarray(fractions, z.dtype)[:, None, None] * _dt(instance, dynamics)
    z = jnp.broadcast_to(z, (len(z), len(fractions), *z.shape[2:]))
    x, u, data = z[: instance.nx], z[instance.nx :], instance.data(instance.intervals)

    def stage(carry: tuple[Array, Array], factors: Array) -> tuple[tuple[Array, Array], Array]:
        at, end = carry
        entries = scalars.evaluate(_rate(instance, dynamics), [*at, *u], *data)
        slope = dt * instance.stack(entries, *z.shape[1:-1])
        return (x + factors[0] * slope, end + factors[1] * slope), at[:, -1]

    # As a loop, the rate is compiled once, and XLA cannot fuse the stages and recompute them.
    factors = jnp.asarray([(*_REACH[1:], 0.0), _WEIGHT], z.dtype).T
    (_, end), stages = lax.scan(stage, (x, x), factors)
    return end, stages.swapaxes(0, 1)


def _chain(instance: Instance, rate_jacobian: np.ndarray, dt: Array) -> Array:
    """The chain rule through the four stages, row by row, over the entries that exist."""
    nx, n, count = instance.nx, instance.n, len(instance.intervals)
    unit = np.eye(n, dtype=instance.dtype)[..., None, None]
    rows, columns = np.nonzero([[not scalars.is_zero(e) for e in row] for row in rate_jacobian])
    moving = sorted(set(rows.tolist()))
    reaches, weights = jnp.asarray([_REACH, _WEIGHT], instance.dtype)

    def stage(s: Array, carry: tuple[_Rows, _Rows]) -> tuple[_Rows, _Rows]:
        slopes, sums = carry
        tangents = [unit[j] + reaches[s] * slopes[j] if j in slopes else unit[j] for j in range(n)]
        slopes = {
            i: dt * add(_at(rate_jacobian[i, j], s) * tangents[j] for j in columns[rows == i])
            for i in moving
        }
        slopes = {i: jnp.broadcast_to(slope, zero.shape) for i, slope in slopes.items()}
        return slopes, {i: sums[i] + weights[s] * slopes[i] for i in moving}

    zero = jnp.zeros((n, count, instance.lanes), instance.dtype)
    nothing = dict.fromkeys(moving, zero)
    _, sums = lax.fori_loop(0, len(_REACH), stage, (nothing, nothing))
    return jnp.stack([unit[i] + sums.get(i, zero) for i in range(nx)])


def _at(entry: Any, stage: Array) -> Any:
    if jnp.ndim(entry) < scalars.BATCH:
        return entry
    return entry[0] if len(entry) == 1 else lax.dynamic_index_in_dim(entry, stage, keepdims=False)
