"""The thrust, body rates and torque that fly a reference exactly, by differential flatness.

The cost is centred on them, so a vehicle that is on a flyable reference has no reason to leave it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ucenter_ros.models.layout import ATTITUDE, VELOCITY, Z
from ucenter_ros.models.quadrotor import rotate
from ucenter_ros.mpc.authority import LEAST_LIFT

_CONJUGATE = (1.0, -1.0, -1.0, -1.0)


def drag(x: Array, coefficients: Array) -> Array:
    """The acceleration of a state by linear drag along the body axes."""
    q = x[ATTITUDE] / (jnp.linalg.norm(x[ATTITUDE]) + 1e-6)
    return -rotate(q, coefficients * rotate(q * jnp.array(_CONJUGATE), x[VELOCITY]))


def slope(values: Array, dt: float) -> Array:
    """The derivative along the nodes, of second order at the first node too."""
    first = (4 * values[1] - 3 * values[0] - values[2]) / 2
    inner = (values[2:] - values[:-2]) / 2
    return jnp.concatenate([first[None], inner, inner[-1:]]) / dt


def between(values: Array) -> Array:
    """The mean over each interval."""
    return (values[1:] + values[:-1]) / 2


def body_rates(force: Array, yaw: Array, dt: float) -> Array:
    """The rates (N + 1, 3) of a vehicle whose thrust points along `force`, at each node's yaw."""
    q = jax.vmap(_attitude)(force, yaw)
    change = slope(q, dt)
    w, v, dw, dv = q[:, :1], q[:, 1:], change[:, :1], change[:, 1:]
    return 2 * (w * dv - dw * v - jnp.cross(v, dv))


def _attitude(force: Array, yaw: Array) -> Array:
    """The turn by `yaw`, then the least tilt that takes the vertical onto `force`."""
    upward = force.at[Z].max(LEAST_LIFT)
    x, y, z = upward / jnp.linalg.norm(upward)
    cosine, sine = jnp.cos(yaw / 2), jnp.sin(yaw / 2)
    q = jnp.stack([(1 + z) * cosine, x * sine - y * cosine, x * cosine + y * sine, (1 + z) * sine])
    return q / jnp.sqrt(2 + 2 * z)
