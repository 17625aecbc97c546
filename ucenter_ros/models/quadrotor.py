"""A quadrotor that flies to a goal and stops there, past spheres and vertical cylinders.

State [position, velocity, attitude, body rates], with z up and the velocity in the world frame.
Control [thrust, torque]. SI units.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.models.rotation import attitude_rate, rotate
from ucenter_ros.solver import RK4, Box, Goal, Inequality, Problem, Settings, control, state

GRAVITY = 9.81
# How deep a solved plan may cut into an obstacle's margin between two nodes, in metres.
BETWEEN_NODES = 0.02
LEAVING_TIME = 2.0  # s in which a start leaves a margin, which grows back over the last of them
_LEEWAY = 0.02  # m nearer that it may come meanwhile, since the solver keeps off a bound
NO_FLOOR = -1e9
_SHALLOW = 0.05  # of an obstacle's radius
_SHORTEST = 0.3  # m; a shorter flight is scaled as one of this length


class Vehicle(NamedTuple):
    """Inertia and torque limits are about the body's x, y and z."""

    mass: Any = 1.0
    inertia: Any = np.array([0.03, 0.03, 0.06])
    max_thrust: Any = 20.0
    max_torque: Any = np.array([5.0, 5.0, 5.0])


class Weights(NamedTuple):
    """Of the squares of thrust beyond hover, torque, body rates and velocity, per second."""

    thrust: Any = 0.1
    torque: Any = 1.0
    rate: Any = 0.1
    velocity: Any = 0.01


class Obstacles(NamedTuple):
    """Arrays with a row for each slot. A radius of 0 leaves the slot empty."""

    center: Any
    radius: Any
    cylinder: Any  # true for an endless vertical cylinder, false for a sphere


class Params(NamedTuple):
    """One problem. `margin` is added to every obstacle's radius. `floor` is the least height.

    `limits` and `boxes` are those of `flight_limits`, whose problem alone reads them.
    """

    start: Any
    goal: Any
    obstacles: Obstacles = Obstacles(np.zeros((1, 3)), np.zeros(1), np.zeros(1, bool))
    duration: Any = 6.0
    margin: Any = 0.0
    vehicle: Vehicle = Vehicle()
    weights: Weights = Weights()
    floor: Any = NO_FLOOR
    limits: Any = None
    boxes: Any = None


def dynamics(x: Array, u: Array, vehicle: Vehicle, acceleration: Any = 0.0) -> Array:
    """dx/dt, with an outside acceleration in the world frame."""
    velocity, q, omega = x[3:6], x[6:10], x[10:]
    up, inertia = jnp.array([0.0, 0.0, 1.0], x.dtype), jnp.asarray(vehicle.inertia)
    linear = rotate(q, up * (u[0] * (1 / vehicle.mass))) - GRAVITY * up + acceleration
    angular = (u[1:] - jnp.cross(omega, inertia * omega)) * (1 / inertia)
    return jnp.concatenate([velocity, linear, attitude_rate(q, omega), angular])


@functools.lru_cache(maxsize=32)
def problem(horizon: int = 40) -> Problem:
    """The problem over this many intervals, for `Params`."""

    def cost(x: Array, u: Array, k: Array, p: Params) -> Array:
        w = p.weights
        effort = w.thrust * (u[0] - p.vehicle.mass * GRAVITY) ** 2 + w.torque * (u[1:] ** 2).sum()
        motion = w.rate * (x[10:] ** 2).sum() + w.velocity * (x[3:6] ** 2).sum()
        return p.duration / horizon * (effort + motion)

    def intrusion(y: Array, k: Array, p: Params, slot: tuple[Obstacles, Array]) -> Array:
        (obstacle, floor), dt = slot, p.duration / horizon
        depth = _intrusion(y[:3], y[3:], k * dt, dt, p, obstacle)
        return jnp.where(floor - y[2] > depth, floor - y[2], depth)

    return Problem(
        states=13,
        controls=4,
        horizon=horizon,
        dynamics=RK4(lambda x, u, k, p: dynamics(x, u, p.vehicle), lambda p: p.duration / horizon),
        cost=cost,
        start=lambda p: p.start,
        goal=Goal(state[:6], lambda p: jnp.concatenate([p.goal, jnp.zeros(3)])),
        constraints=(
            Box(
                control[:],
                lambda k, p: jnp.append(0.0, -p.vehicle.max_torque),
                lambda k, p: jnp.append(p.vehicle.max_thrust, p.vehicle.max_torque),
                name="thrust or torque",
            ),
            Inequality(
                state[:6], intrusion, each=_slots, between=BETWEEN_NODES, name="the clearance"
            ),
        ),
        guess=functools.partial(_guess, horizon),
        state_scale=lambda p: _scales(p)[:13],
        control_scale=lambda p: _scales(p)[13:],
    )


def settings(method: str = "auto") -> Settings:
    """The settings that suit this problem."""
    if Settings(method=method).resolved().method == "consensus":
        return Settings(
            method="consensus", admm_iterations=45, relaxation=1.75, rho=1.0, rho_final=14.0,
            rho_steps=6, rho_geo=0.75, rho_goal=2.5, rho_dyn=0.7, rho_eq=0.9, damping=0.1,
            optimality=0.02, back_off=10.0, stationarity=0.6, refine_after=20,
        )  # fmt: skip
    return Settings(
        method="riccati", admm_iterations=5, rho=6.0, damping=0.04, optimality=0.02, back_off=12.0,
        stationarity=0.6, refine_after=30,
    )  # fmt: skip


def _scales(p: Params) -> Array:
    """Of the states and the controls: those that suit 14 m in 6 s, stretched to this flight."""
    time = p.duration / 6
    way = jnp.linalg.norm(p.goal - p.start[:3]) + jnp.linalg.norm(p.start[3:6]) * time
    length = jnp.maximum(way, _SHORTEST) / 14
    upset = 5 * jnp.linalg.norm(p.start[7:9]) + jnp.linalg.norm(p.start[10:]) * time
    push = jnp.minimum(jnp.maximum(length / time**2, upset), 3)
    states = jnp.stack([length] * 3 + [length / time] * 3 + [0.2 * push] * 4 + [push / time] * 3)
    return jnp.hstack([states, 3 * p.vehicle.mass * push, 6 * p.vehicle.inertia * push / time**2])


def _slots(k: Array, p: Params) -> tuple[Obstacles, Array]:
    """Each obstacle with a floor. The true one shares the last slot, since a row costs time."""
    count = len(p.obstacles.radius)
    return p.obstacles, jnp.where(np.arange(count) == count - 1, p.floor, NO_FLOOR)


def excused(margin: Array, at_start: Array, time: Array) -> Array:
    """How much of a margin a flight that began `at_start` from the obstacle may still use."""
    return jnp.clip(margin - at_start + _LEEWAY, 0, margin) * jnp.clip(LEAVING_TIME - time, 0, 1)


def _intrusion(r: Array, v: Array, time: Array, dt: Array, p: Params, obstacle: Obstacles) -> Array:
    """How deep the flight within half an interval of a node cuts into an obstacle.

    Taking that stretch of the path rather than the node keeps a fast plan from hopping over a thin
    obstacle. The depth is measured behind a plane that touches the obstacle. Outside, that is the
    nearest such plane. Inside, it is the one straight across the path, because a push along the
    path would only bunch the nodes up on either side.
    """
    flat = jnp.array([1.0, 1.0, 0.0]) + jnp.array([0.0, 0.0, 1.0]) * ~obstacle.cylinder
    offset, v = (r - obstacle.center) * flat, v * flat
    at_start = jnp.linalg.norm((p.start[:3] - obstacle.center) * flat) - obstacle.radius
    radius = obstacle.radius + p.margin - excused(p.margin, at_start, time)
    return jnp.where(obstacle.radius > 0, _depth(offset, v, radius, dt), -1e3)


def _plane(offset: Array, v: Array, radius: Array, dt: Array) -> tuple[Array, Array]:
    """The plane's unit normal, and the time from the node at which the flight is deepest."""
    speed = jnp.sqrt((v**2).sum() + 1e-12)
    direction = v * (1 / speed)
    along = (offset * direction).sum()
    when = jnp.clip(-along / speed, -dt / 2, dt / 2)
    # Exactly in line with the centre, go left, or along x if the flight is vertical.
    left = jnp.array([-direction[1] + 1e-3, direction[0], 0.0])
    across = offset - along * direction + 1e-5 * left
    along += when * speed
    width = jnp.sqrt((across**2).sum() + 1e-20)
    pushed = jnp.sqrt(jnp.maximum(radius**2 - along**2, width**2))
    normal = along * direction + across * (pushed / width)
    return normal * lax.rsqrt(along**2 + pushed**2), when


@jax.custom_jvp
def _depth(offset: Array, v: Array, radius: Array, dt: Array) -> Array:
    normal, when = _plane(offset, v, radius, dt)
    return radius - (normal * (offset + when * v)).sum()


@_depth.defjvp
def _depth_change(point: Any, change: Any) -> tuple[Array, Array]:
    """The plane is held still. It turns only in a second derivative, and not when deep inside."""
    (_, v, radius, dt), depth = point, _depth(*point)
    normal, when = _plane(
        *(jnp.where(depth < _SHALLOW * radius, part, lax.stop_gradient(part)) for part in point)
    )
    moved = change[0] + when * (change[1] + v * (change[3] / dt))
    return depth, change[2] - (normal * moved).sum()


def _guess(horizon: int, p: Params, attempt: Array) -> tuple[Array, Array]:
    """A straight line at hover thrust; later attempts bow left, right, over and under it."""
    line = p.goal - p.start[:3]
    left = jnp.array([1e-6 - line[1], line[0], 0.0])
    left /= jnp.linalg.norm(left)
    over = jnp.cross(line, left) / (jnp.linalg.norm(line) + 1e-6)
    side = jnp.where((attempt - 1) % 4 < 2, left, over) * jnp.where(attempt % 2, 1, -1)
    # Far enough to pass every obstacle that is near the line.
    offset = p.obstacles.center - p.start[:3]
    radius = p.obstacles.radius + p.margin
    ahead = jnp.clip((offset * line).sum(axis=1) / ((line**2).sum() + 1e-6), 0, 1)
    offset = (offset - ahead[:, None] * line).at[:, 2].multiply(~p.obstacles.cylinder)
    near = (jnp.linalg.norm(offset, axis=1) < 2 * radius) & (p.obstacles.radius > 0)
    reach = jnp.where(near, (offset * side).sum(axis=1) + radius, 0).max()
    bow = side * jnp.where(attempt > 0, 1.2 * reach + 0.1, 0)

    part, pace, push = _timing(horizon)
    position = p.start[:3] + part * line + 4 * part * (1 - part) * bow
    velocity = pace * (line + (4 - 8 * part) * bow) / p.duration
    # The start's heading and its sign of the quaternion, leaning into the acceleration.
    w, z = p.start[6] + 1e-6, p.start[9]
    ax, ay, _ = (push * line / (2 * GRAVITY * p.duration**2)).clip(-0.5, 0.5).T
    attitude = jnp.stack([w + 0 * ax, ax * z - ay * w, ax * w + ay * z, z + 0 * ax], axis=1)
    attitude *= lax.rsqrt((w**2 + z**2) * (1 + ax**2 + ay**2))[:, None]
    x = jnp.hstack([position, velocity, attitude, jnp.zeros_like(position)])
    return x, jnp.zeros((horizon, 4)).at[:, 0].set(p.vehicle.mass * GRAVITY)


def _timing(horizon: int) -> tuple[np.ndarray, ...]:
    """The share of the way at each node and its two derivatives: speed up, cruise, slow down."""
    time = np.linspace(0, 1, 10 * horizon + 1)
    rising, falling = (time / 0.35).clip(0, 1), ((1 - time) / 0.3).clip(0, 1)
    pace = rising**2 * (3 - 2 * rising) * falling * (2 - falling)
    way = np.cumsum(pace)
    pace *= 10 * horizon / way[-1]
    parts = way / way[-1], pace, np.gradient(pace, time)
    return tuple(part[::10, None].astype(np.float32) for part in parts)
