"""Where an attempt begins."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.problem import given


def guess(instance: Instance, attempt: Array) -> Array:
    """z (n, N + 1, L) for each lane's attempt: the problem's own guess, or a bowed line."""
    z = plain_guess(instance, attempt)
    return bowed(instance, z, attempt) if instance.problem.guess is None else z


def plain_guess(instance: Instance, attempt: Array) -> Array:
    """The problem's own guess, or a straight line."""
    problem = instance.problem
    if (own := problem.guess) is None:
        return _line(instance)

    def checked(p: Any, attempt: Array) -> tuple[Array, Array]:
        x, u = own(p, attempt)
        return (
            instance.shaped("the guess's x", x, (problem.horizon + 1, problem.states)),
            instance.shaped("the guess's u", u, (problem.horizon, problem.controls)),
        )

    return instance.join(*instance.per_lane(checked, attempt))


def bowed(instance: Instance, z: Array, attempt: Array) -> Array:
    """z bowed further and elsewhere at each attempt.

    Even the first is bowed slightly, or a symmetric problem could never pick a side.
    """
    part = _parts(instance)
    turns = (np.arange(1, instance.n + 1) ** 2 * 0.618 % 1)[:, None] * (1 + attempt)
    bow = jnp.sin(2 * np.pi * turns) * (1e-3 + 0.5 * attempt)
    return z + (4 * part * (1 - part) * bow[:, None] * instance.scale).astype(z.dtype)


def _parts(instance: Instance) -> Array:
    return jnp.linspace(0, 1, instance.problem.horizon + 1, dtype=instance.dtype)[:, None]


def _line(instance: Instance) -> Array:
    """From the start to the goal with no control."""
    problem, end = instance.problem, instance.start
    if (goal := problem.goal) is not None:
        indices = problem.indices(goal)
        value = instance.vector("goal", lambda p: given(goal.value, p), len(indices))
        end = end.at[np.array(indices)].set(value)
    x = instance.start[:, None] + _parts(instance) * (end - instance.start)[:, None]
    z = jnp.concatenate([x, jnp.zeros((problem.controls, *x.shape[1:]), x.dtype)])
    return z if instance.free_time is None else z.at[-1].set(instance.start[-1])
