"""The size of a large change in each entry, for a problem that does not say.

A state's is its range along the guess. A control's is its size in the guess, or else its bounds.
The others follow from the dynamics: by how much the known entries move them in a quarter of the
horizon, and by how much they must change to move the known ones. The refinement later corrects
all of them from the plan itself.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.constraints import Ball, Box
from ucenter_ros.solver.guess import plain_guess
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.terms import GoalTerm, SetTerm, terms

_PLAUSIBLE = 1e3  # a size further than this from all known ones comes from a coupling of no weight
_PASSES = 3


def found(instance: Instance) -> Array:
    """The scales (n, 1, L): the problem's own where it has them."""
    problem, nx = instance.problem, instance.nx
    own = np.repeat(
        [problem.state_scale is not None, problem.control_scale is not None], [nx, instance.n - nx]
    )[:, None]
    if own.all():
        return instance.scale
    z, width = plain_guess(instance, jnp.zeros(instance.lanes, jnp.int32)), _widths(instance)
    size = abs(z[nx:]).max(axis=1)
    bounded = jnp.where(jnp.isfinite(width[nx:]), width[nx:] / 2, 0)
    known = jnp.concatenate([jnp.ptp(z[:nx], axis=1), jnp.where(size > 0, size, bounded)])
    known = jnp.where(own, instance.scale[:, 0], jnp.minimum(known, width))

    def completed(p: Any, z: Array, known: Array) -> Array:
        return _completed(known, _gains(instance, z, p), nx)

    scale = instance.per_lane(completed, z, known)
    scale = jnp.minimum(jnp.where(scale > 0, scale, jnp.maximum(abs(z).max(axis=1), 1)), width)
    return jnp.where(own, instance.scale[:, 0], jnp.where(jnp.isfinite(scale), scale, 1))[:, None]


def _widths(instance: Instance) -> Array:
    """The room (n, L) that boxes and balls leave each entry at its roomiest node."""
    width = jnp.full((instance.n, instance.lanes), jnp.inf, instance.dtype)
    for term in terms(instance):
        if not isinstance(term, SetTerm) or isinstance(term, GoalTerm) or term.soft:
            continue
        if len(term.nodes) < instance.problem.horizon:
            continue
        if isinstance(term.constraint, Box):
            room = (term.values[1] - term.values[0]).max(axis=-2)
        elif isinstance(term.constraint, Ball):
            room = 2 * term.values[0].max(axis=-2)
        else:
            continue
        width = width.at[np.array(term.indices)].min(jnp.where(room > 0, room, jnp.inf))
    return width


def _gains(instance: Instance, z: Array, p: Any) -> Array:
    """How far entry i moves within a quarter of the horizon, for a unit of entry j: (n, n)."""
    horizon, n = instance.problem.horizon, instance.n
    held = np.eye(n, dtype=z.dtype)[instance.nx :]

    def at(point: Array, k: Array) -> Array:
        def doubled(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            span = lanes.product(carry[0].T, carry[0])
            # Unstable growth is no measure of a plan, which holds it in check.
            return span, jnp.fmax(carry[1], abs(span) / jnp.maximum(abs(span.diagonal()).max(), 1))

        span = jnp.concatenate([jax.jacfwd(instance.step)(point, k, p), held])
        return lax.fori_loop(0, round(math.log2(horizon / 4)), doubled, (span, abs(span)))[1]

    nodes: Any = np.array([horizon // 5, horizon // 2])
    gains = jax.vmap(at)(z.T[nodes], nodes).max(axis=0)
    return jnp.where(jnp.isfinite(gains) & ~np.eye(n, dtype=bool), gains, 0)


def _completed(known: Array, gains: Array, nx: int) -> Array:
    """The known sizes, with each zero replaced where the gains allow."""
    least = jnp.where(known > 0, known, 1).min(initial=1) / _PLAUSIBLE
    most = known.max(initial=1) * _PLAUSIBLE

    def spread(number: Array, size: Array) -> Array:
        driven = (gains * size).max(axis=1)
        driven = jnp.where(driven > least, driven, jnp.inf)
        needed = jnp.where(size[:, None] * gains > 0, size[:, None] / gains, jnp.inf).min(axis=0)
        both = jnp.maximum(driven, needed) < most
        new = jnp.where(both, jnp.sqrt(driven * needed), jnp.minimum(driven, needed))
        size = jnp.where(size > 0, size, jnp.where(new < most, new, 0))
        # Before the last pass, a control that is still unknown is taken to be like the others.
        alike = jnp.where(size[nx:].max() > 0, size[nx:].max(), 1)
        unknown = (size == 0) & (np.arange(len(size)) >= nx) & (number == _PASSES - 2)
        return jnp.where(unknown, alike, size)

    return lax.fori_loop(0, _PASSES, spread, known)
