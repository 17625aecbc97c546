"""The step from one node to the next, and its Jacobian G = [A B], at all nodes at once."""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.solver import lanes, scalars
from ucenter_ros.solver.instance import REACH, WEIGHT, Instance
from ucenter_ros.solver.lanes import add
from ucenter_ros.solver.problem import RK4

_Rows = dict[int, Array]


def advance(instance: Instance, z: Array, fractions: Sequence[float] = (1.0,)) -> Array:
    """The states (nx, fractions, N, L) that far through each interval."""
    data, z = instance.data(instance.intervals), z[:, None, :-1]
    if _one_step(instance):
        return _partway(z[: instance.nx], _slopes(instance, z), fractions)
    steps = [functools.partial(instance.step, fraction=fraction) for fraction in fractions]
    entries = [scalars.evaluate(step, z, *data) for step in steps]
    return instance.stack(np.stack(entries, axis=1), len(instance.intervals))


def linearize(instance: Instance, z: Array) -> tuple[Array, Array]:
    """The next states (nx, N, L) and G (nx, n, N, L)."""
    data, point = instance.data(instance.intervals), z[:, None, :-1]
    if not _one_step(instance):
        entries = scalars.jacobian(instance.step, list(point), *data)
        return advance(instance, z)[:, 0], instance.stack(entries.T, len(instance.intervals))
    x, u = point[: instance.nx], point[instance.nx :]
    slopes = _slopes(instance, point)
    stages = jnp.concatenate([x + REACH[s] * slopes[s - 1] if s else x for s in range(4)], axis=1)
    entries = scalars.jacobian(instance.rate, [*stages, *u], *data)
    dt = instance.per_lane(instance.dt)
    return _partway(x, slopes, (1.0,))[:, 0], _chain(instance, entries.T, dt)


def in_halves(instance: Instance, z: Array) -> Array:
    """The next states (nx, N, L) by RK4 steps of half the length."""
    z, nx = z[:, None, :-1], instance.nx
    if not _one_step(instance):
        finer = functools.partial(instance.step, finer=2)
        entries = scalars.evaluate(finer, z, *instance.data(instance.intervals))
        return instance.stack(entries, len(instance.intervals))

    def half(x: Array) -> Array:
        return _partway(x, _slopes(instance, jnp.concatenate([x, z[nx:]]), 0.5), (1.0,))

    return lanes.repeat(2, half, z[:nx])[:, 0]


def _one_step(instance: Instance) -> bool:
    """Whether an interval is one RK4 step, for which the code below is faster than JAX's own."""
    dynamics = instance.problem.dynamics
    return isinstance(dynamics, RK4) and dynamics.substeps == 1


def _slopes(instance: Instance, z: Array, share: float = 1.0) -> Array:
    """The four stages' rates times this share of dt, (4, nx, 1, N, L)."""
    x, u, data = z[: instance.nx], z[instance.nx :], instance.data(instance.intervals)
    dt = instance.per_lane(instance.dt) * share

    def stage(at: Array, reach: Array) -> tuple[Array, Array]:
        entries = scalars.evaluate(instance.rate, [*at, *u], *data)
        slope = dt * instance.stack(entries, *z.shape[1:-1])
        return x + reach * slope, slope

    # As a loop, the rate is compiled once, and XLA cannot fuse the stages and recompute them.
    return lanes.scan(stage, x, jnp.asarray((*REACH[1:], 0.0), z.dtype))[1]


def _partway(x: Array, slopes: Array, fractions: Sequence[float]) -> Array:
    """RK4's continuous extension: the step itself at a fraction of 1, and third order inside."""
    t = np.array(fractions)[:, None, None]
    middle = t**2 - 2 * t**3 / 3
    weights = t - 1.5 * t**2 + 2 * t**3 / 3, middle, middle, 2 * t**3 / 3 - t**2 / 2
    return x + add(w.astype(x.dtype) * slope for w, slope in zip(weights, slopes, strict=True))


def _chain(instance: Instance, rate_jacobian: np.ndarray, dt: Array) -> Array:
    """The chain rule through the four stages, row by row, over the entries that exist."""
    nx, n, count = instance.nx, instance.n, len(instance.intervals)
    rows, columns = np.argwhere([[not scalars.is_zero(e) for e in row] for row in rate_jacobian]).T
    first = min(columns, default=0)  # no rate depends on the entries before, such as a position
    unit = np.eye(n, dtype=instance.dtype)[:, first:, None, None]
    moving = sorted(set(rows.tolist()))
    reaches, weights = jnp.asarray([REACH, WEIGHT], instance.dtype)

    def stage(carry: tuple[_Rows, _Rows], s: Array) -> tuple[tuple[_Rows, _Rows], None]:
        slopes, sums = carry
        tangents = [unit[j] + reaches[s] * slopes[j] if j in slopes else unit[j] for j in range(n)]
        slopes = {
            i: dt * add(_at(rate_jacobian[i, j], s) * tangents[j] for j in columns[rows == i])
            for i in moving
        }
        slopes = {i: jnp.broadcast_to(slope, zero.shape) for i, slope in slopes.items()}
        return (slopes, {i: sums[i] + weights[s] * slopes[i] for i in moving}), None

    zero = jnp.zeros((n - first, count, instance.lanes), instance.dtype)
    nothing = dict.fromkeys(moving, zero)
    (_, sums), _ = lanes.scan(stage, (nothing, nothing), np.arange(len(REACH), dtype=np.int32))
    kept = np.eye(nx, first, dtype=instance.dtype)[..., None, None]
    return jnp.concatenate(
        [
            jnp.broadcast_to(kept, (nx, first, count, instance.lanes)),
            jnp.stack([unit[i] + sums.get(i, zero) for i in range(nx)]),
        ],
        axis=1,
    )


def _at(entry: Any, stage: Array) -> Any:
    if jnp.ndim(entry) < scalars.BATCH:
        return entry
    return entry[0] if len(entry) == 1 else lax.dynamic_index_in_dim(entry, stage, keepdims=False)
