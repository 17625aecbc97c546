"""Powered descent to a landing pad on Mars, with the least fuel.

State [mass, position, velocity, attitude, body rates]; control the thrust in the body frame.
Non-dimensional, in Up-East-North axes; the body's x axis is up when it stands upright.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.models.rotation import attitude_rate, rotate
from ucenter_ros.solver import (
    RK4,
    Ball,
    Box,
    Cone,
    Goal,
    Problem,
    Projection,
    Settings,
    control,
    state,
)

FUEL_RATE = 0.1  # mass per unit of impulse
INERTIA = 0.25
DRY_MASS, WET_MASS = 0.75, 2.0
MIN_THRUST, MAX_THRUST = 0.5, 3.0
GIMBAL = math.radians(10)
GLIDE_SLOPE = math.radians(10)  # above the horizontal, seen from the pad
MAX_TILT = math.radians(20)
MAX_RATE = math.radians(30)

_UP = np.array([1.0, 0.0, 0.0])
_TOUCHDOWN = np.array([0, 0, 0, -0.1, 0, 0, 0, 0, 0, 0])


class Params(NamedTuple):
    """One landing."""

    start: Any
    duration: Any = 5.0


def dynamics(x: Array, thrust: Array) -> Array:
    """dx/dt. The engine sits one unit below the centre of mass, and the inertia is isotropic."""
    mass, velocity, q, omega = x[0], x[4:7], x[7:11], x[11:]
    flow = -FUEL_RATE * jnp.linalg.norm(thrust, keepdims=True)
    acceleration = rotate(q, thrust * (1 / mass)) - _UP
    spin = jnp.cross(-_UP / INERTIA, thrust)
    return jnp.concatenate([flow, velocity, acceleration, attitude_rate(q, omega), spin])


def nearest_thrust(thrust: Array) -> Array:
    """The nearest thrust that the engine can give: turn it into the gimbal's cone, then size it."""
    side = jnp.sqrt((thrust[1:] ** 2).sum() + 1e-30)
    edge = jnp.append(math.cos(GIMBAL), thrust[1:] * (math.sin(GIMBAL) / side))
    size = jnp.sqrt(thrust[0] ** 2 + side**2)
    on_axis = side < 1e-12
    direction = jnp.where(thrust[0] >= math.cos(GIMBAL) * size, thrust * (1 / size), edge)
    direction = jnp.where(on_axis, _UP, direction)
    return direction * jnp.clip((direction * thrust).sum(), MIN_THRUST, MAX_THRUST)


@functools.lru_cache(maxsize=32)
def problem(horizon: int = 30) -> Problem:
    """The problem over this many intervals, for `Params`."""

    def fuel(x: Array, thrust: Array, k: Array, p: Params) -> Array:
        return FUEL_RATE * p.duration / horizon * jnp.linalg.norm(thrust)

    def guess(p: Params, attempt: Array) -> tuple[Array, Array]:
        mass = p.start[0]
        upright = jnp.array([jnp.where(p.start[7] < 0, -1, 1), 0, 0, 0, 0, 0, 0])
        end = jnp.hstack([mass * jnp.exp(-FUEL_RATE * p.duration), _TOUCHDOWN[:6], upright])
        part = jnp.linspace(0, 1, horizon + 1)[:, None]
        x = p.start + part ** (1 / (1 + attempt)) * (end - p.start)
        return x, x[:-1, :1] * _UP

    return Problem(
        states=14,
        controls=3,
        horizon=horizon,
        dynamics=RK4(lambda x, u, k, p: dynamics(x, u), lambda p: p.duration / horizon),
        cost=fuel,
        start=lambda p: p.start,
        # Roll and its rate stay free: the engine cannot turn the body about its long axis.
        goal=Goal(state[1:7] + state[9:11] + state[12:], _TOUCHDOWN),
        constraints=(
            Projection(control[:], lambda thrust, k, p: nearest_thrust(thrust)),
            Box(state[0], DRY_MASS, WET_MASS),
            Cone(state[1:4], _UP, math.pi / 2 - GLIDE_SLOPE),
            Ball(state[9:11], math.sin(MAX_TILT / 2)),
            Ball(state[11:], MAX_RATE),
        ),
        guess=guess,
        state_scale=np.array([1, 1, 1, 1, 1, 1, 1, 0.2, 0.2, 0.2, 0.2, 0.5, 0.5, 0.5]),
        control_scale=1.0,
    )


def settings(method: str = "auto") -> Settings:
    """The settings that suit this problem."""
    if Settings(method=method).resolved().method == "consensus":
        return Settings(
            method="consensus", admm_iterations=60, relaxation=1.7, rho=4.0, rho_final=190.0,
            rho_steps=10, damping=3e-4, optimality=5e-3, stationarity=0.1, refine_after=30,
        )  # fmt: skip
    return Settings(
        method="riccati", admm_iterations=8, optimality=5e-3, stationarity=0.1, refine_after=30
    )
