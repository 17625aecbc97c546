"""The optimal control problem of one scenario.

States are the quadrotor's. Controls are accelerations, thrust over mass and torque over inertia,
so that one set of weights and penalties suits every vehicle.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros import solver
from ucenter_ros.models import quadrotor
from ucenter_ros.models.layout import (
    ANGULAR,
    LEAN,
    LINEAR,
    POSITION,
    QW,
    QZ,
    RATES,
    THRUST,
    TORQUE,
    TRANSLATION,
    VELOCITY,
)
from ucenter_ros.mpc.settings import MPCSettings
from ucenter_ros.solver import RK4, Ball, Box, Inequality, Problem, control, state

_TERMINAL = 0.5  # s; the last node's errors cost as much as if they lasted this long
_ADMM = {"riccati": (8, 10.0), "consensus": (40, 3.0)}  # iterations in a step, and penalty
_STATE_SCALE = np.array([1, 1, 1, 1, 1, 1, 0.2, 0.2, 0.2, 0.2, 2, 2, 2], np.float32)
_CONTROL_SCALE = np.array([4, 15, 15, 15], np.float32)


class Weights(NamedTuple):
    """As in `settings.WeightSettings`."""

    position: Array
    velocity: Array
    yaw: Array
    rate: Array
    thrust: Array
    torque: Array


class Feed(NamedTuple):
    """What is known ahead of each node or interval."""

    drag: Array  # (N, 3) an acceleration
    controls: Array  # (N, 4) that fly the reference, beyond a hover's
    rates: Array  # (N + 1, 3) likewise


class Scenario(NamedTuple):
    """One scenario's data. Scenarios differ only in their disturbance and the trim against it."""

    start: Array  # (13,)
    disturbance: Any  # (6,) linear and angular acceleration
    trim: Any  # (4,) the control that hovers in that disturbance
    inertia: Array  # (3,)
    weights: Weights
    reference: Array  # (N + 1, 6) position and velocity
    heading: Array  # (N + 1, 2) cosine and sine of half the reference's yaw
    feed: Feed
    normals: Array  # (N + 1, rows, 3)
    offsets: Array  # (N + 1, rows)
    fence_min: Array  # (N + 1, 3)
    fence_max: Array  # (N + 1, 3)
    speed: Array  # (N + 1,)
    lean: Array  # (N + 1,) sine of half the largest tilt
    body_rate: Array  # (3,)
    control_min: Array  # (4,)
    control_max: Array  # (4,)


def blank_scenarios(shape: MPCSettings) -> Scenario:
    """Zeros, in the shapes of all the scenarios' data."""
    nodes, rows = shape.horizon + 1, shape.half_spaces

    def zeros(*size: int) -> Any:
        return np.zeros((shape.scenarios, *size), np.float32)

    return Scenario(
        start=zeros(13), disturbance=zeros(6), trim=zeros(4), inertia=zeros(3),
        weights=Weights(*[zeros()] * len(Weights._fields)), reference=zeros(nodes, 6),
        heading=zeros(nodes, 2), normals=zeros(nodes, rows, 3), offsets=zeros(nodes, rows),
        feed=Feed(zeros(nodes - 1, 3), zeros(nodes - 1, 4), zeros(nodes, 3)),
        fence_min=zeros(nodes, 3), fence_max=zeros(nodes, 3), speed=zeros(nodes), lean=zeros(nodes),
        body_rate=zeros(3), control_min=zeros(4), control_max=zeros(4),
    )  # fmt: skip


def dynamics(x: Array, u: Array, inertia: Array, disturbance: Array) -> Array:
    """The quadrotor's motion under a control and a disturbance, both given as accelerations."""
    wrench = jnp.concatenate([u[:1], inertia * (u[TORQUE] + disturbance[ANGULAR])])
    vehicle = quadrotor.Vehicle()._replace(mass=1.0, inertia=inertia)
    return quadrotor.dynamics(x, wrench, vehicle, acceleration=disturbance[LINEAR])


def problem(shape: MPCSettings) -> Problem:
    """Track the reference, within the limits and behind the half-spaces."""
    horizon, dt, position = shape.horizon, shape.dt, state[POSITION]

    def cost(x: Array, u: Array, k: Array, p: Scenario) -> Array:
        effort = (u - p.trim - p.feed.controls[k]) ** 2
        w = p.weights
        return dt * (_error(x, k, p) + w.thrust * effort[THRUST] + w.torque * effort[TORQUE].sum())

    def motion(x: Array, u: Array, k: Array, p: Scenario) -> Array:
        outside = [p.disturbance[LINEAR] + p.feed.drag[k], p.disturbance[ANGULAR]]
        return dynamics(x, u, p.inertia, jnp.concatenate(outside))

    def intrusion(r: Array, k: Array, p: Scenario) -> Array:
        return p.offsets[k] - (p.normals[k] * r).sum(axis=1)

    return Problem(
        states=13,
        controls=4,
        horizon=horizon,
        dynamics=RK4(motion, dt=dt),
        cost=cost,
        terminal_cost=lambda x, p: _TERMINAL * _error(x, horizon, p),
        start=lambda p: p.start,
        constraints=(
            Box(control[:], lambda k, p: p.control_min, lambda k, p: p.control_max),
            Inequality(position, intrusion, penalty=60.0),
            Box(
                state[POSITION],
                lambda k, p: p.fence_min[k],
                lambda k, p: p.fence_max[k],
                penalty=60.0,
            ),
            Ball(state[VELOCITY], lambda k, p: p.speed[k], penalty=10.0),
            Ball(state[LEAN], lambda k, p: p.lean[k], penalty=300.0),
            Box(state[RATES], lambda k, p: -p.body_rate, lambda k, p: p.body_rate, penalty=10.0),
        ),
        state_scale=_STATE_SCALE,
        control_scale=_CONTROL_SCALE,
        cost_scale=lambda p: dt * _curvature(p.weights),
    )


def solver_settings(shape: MPCSettings) -> solver.Settings:
    """One linearisation a step: the next step continues from where this one ends."""
    method = solver.Settings(method=shape.method).resolved().method
    iterations, rho = _ADMM[method]
    return solver.Settings(
        method=method,
        scp_iterations=1,
        attempts=1,
        common_model=True,
        admm_iterations=shape.admm_iterations or iterations,
        rho=rho,
        back_off=0.0,
    )


def spread(count: int) -> np.ndarray:
    """Fixed noise (count, 3) for the scenarios, with zero mean and, given six, unit covariance.

    Opposite pairs make the mean exact, so a hover has no offset; an odd one out gets no noise.
    """
    pairs = count // 2
    z, angle = (np.arange(pairs) + 0.5) / max(pairs, 1), np.arange(pairs) * np.pi * (3 - 5**0.5)
    half = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )
    if pairs:
        left, _, right = np.linalg.svd(half, full_matrices=False)
        half = left @ right * np.sqrt(count / 2)
    return np.concatenate([np.zeros((count % 2, 3)), half, -half]).astype(np.float32)


def _curvature(w: Weights) -> Array:
    """The cost's mean second derivative in scaled units, so that the solver need not find it."""
    states = 3 * (w.position + w.velocity + w.rate * _STATE_SCALE[-1] ** 2)
    controls = w.thrust * _CONTROL_SCALE[0] ** 2 + 3 * w.torque * _CONTROL_SCALE[1] ** 2
    return (states + controls) * (2 / 17)


def _error(x: Array, k: Array | int, p: Scenario) -> Array:
    """The cost of the state. The yaw error is linear in the quaternion, and the same for -q."""
    miss, (cosine, sine), w = (x[TRANSLATION] - p.reference[k]) ** 2, p.heading[k], p.weights
    yaw = 2 * (x[QZ] * cosine - x[QW] * sine)
    tracking = (
        w.position * miss[POSITION].sum() + w.velocity * miss[VELOCITY].sum() + w.yaw * yaw**2
    )
    return tracking + w.rate * ((x[RATES] - p.feed.rates[k]) ** 2).sum()
