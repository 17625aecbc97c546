"""Scalar-first quaternions. Nothing here renormalises."""

import jax.numpy as jnp
from jax import Array


def rotate(q: Array, vector: Array) -> Array:
    """A body-frame vector in the world frame."""
    twice = 2 * jnp.cross(q[1:], vector)
    return vector + q[0] * twice + jnp.cross(q[1:], twice)


def attitude_rate(q: Array, omega: Array) -> Array:
    """dq/dt for body rates omega."""
    scalar = -(q[1:] * omega).sum(keepdims=True)
    return 0.5 * jnp.concatenate([scalar, q[0] * omega + jnp.cross(q[1:], omega)])
