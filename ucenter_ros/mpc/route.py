"""A route round the obstacles, and the reference that the MPC tracks along it.

Half-spaces alone stall in front of a wall. So each step also compares the present route, a few
straight legs, with a handful of variations, and keeps the best. The work per step is constant, and
the variations come from a fixed table, so a flight can be repeated exactly.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.models.layout import POSITION, VELOCITY
from ucenter_ros.mpc.half_spaces import Scene, clearance

CORNERS = 4
REACH = 24.0  # m; a further goal is approached through a point this far towards it
OBSTACLES = 128  # the route knows this many, the nearest; the half-spaces know all
ROUNDS = 251  # of variations, after which they repeat
_CANDIDATES, _SAMPLES = 8, 48
# The candidates of each round. _KEPT is the present route.
_STRAIGHT, _KEPT, _SKIP_FIRST, _SKIP_LATER, _NUDGE, _PUSH, _ARCH, _DETOUR = range(_CANDIDATES)
_AHEAD = 3  # the sample that gives a route's first direction
_ROOM = 0.5  # m beyond the margin that a route keeps where that costs little
_BLOCKED = 40.0  # m of detour that one sample inside the margin is worth
_MOMENTUM = 0.5  # m of detour that each m/s of velocity given up is worth
_EASE = 0.35  # s; time constant of the last of the approach


class Pace(NamedTuple):
    """The speed and acceleration at which the reference moves."""

    speed: Array
    acceleration: Array


def improve(
    corners: Array,
    round_: Array,
    state: Array,
    goal: Array,
    scene: Scene,
    margin: Array,
    bounds: tuple[Array, Array],
    pace: Pace,
) -> tuple[Array, Array]:
    """The best route (CORNERS + 2, 3) from the vehicle to the goal, and how far it is open."""
    start, velocity = state[POSITION], state[VELOCITY]
    end = start + (goal - start) * jnp.minimum(1, REACH / (_length(goal - start) + 1e-6))
    mixing, shift = (jnp.asarray(table)[round_] for table in _variations())
    present = jnp.vstack([start, corners, end])
    varied = jnp.clip((mixing[..., None] * present).sum(axis=2) + shift, *bounds)
    routes = jax.vmap(lambda middle: jnp.vstack([start, middle, end]))(varied)

    total = _length(jnp.diff(routes, axis=1)).sum(axis=1, keepdims=True)
    arcs, spacing = total * jnp.linspace(0, 1, _SAMPLES), total / (_SAMPLES - 1)
    points = jax.vmap(_along)(routes, arcs)
    near = scene._replace(used=jnp.minimum(scene.used, OBSTACLES))
    times = jnp.minimum(arcs / pace.speed, 3.0)
    gaps = clearance(near, points.reshape(-1, 3), times.ravel(), 4, 0).reshape(arcs.shape)

    # Samples further than half their spacing from everything cannot straddle a thin wall.
    gap_now = gaps[_STRAIGHT, 0]
    needed = jnp.minimum(jnp.maximum(margin, spacing / 2), gap_now + 0.2 * arcs - 0.02)
    crowding = 4 * spacing * jnp.clip(margin + _ROOM - gaps, 0, 3) ** 2
    heading = points[:, _AHEAD] - start
    turning = _length(velocity) - (heading * velocity).sum(axis=1) / (_length(heading) + 1e-3)
    cost = total[:, 0] + _MOMENTUM * turning + (crowding + _BLOCKED * (gaps < needed)).sum(axis=1)
    best = jnp.argmin(cost)
    shut = gaps[best] < jnp.minimum(0.5 * jnp.minimum(needed[best], margin), needed[best])
    return routes[best], jnp.where(shut, jnp.maximum(arcs[best] - margin, 0), jnp.inf).min()


def travel(route: Array, open_: Array, velocity: Array, pace: Pace, dt: float, nodes: int) -> Array:
    """Positions (nodes, 3), `dt` apart, that speed up along the route and stop where it ends."""
    total = jnp.minimum(_length(jnp.diff(route, axis=0)).sum(), open_)
    heading = _along(route, jnp.minimum(total, 1.0)[None])[0] - route[0]
    speed = jnp.maximum((heading * velocity).sum() / (_length(heading) + 1e-6), 0)
    lead = pace.acceleration * _EASE

    def advance(now: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        arc, speed = now
        stopping = jnp.sqrt(lead**2 + 2 * pace.acceleration * jnp.maximum(total - arc, 0)) - lead
        speed = jnp.minimum(jnp.minimum(speed + pace.acceleration * dt, pace.speed), stopping)
        return (arc + speed * dt, speed), arc

    return _along(route, lax.scan(advance, (jnp.zeros(()), speed), length=nodes)[1])


def _length(vectors: Array) -> Array:
    return jnp.sqrt((vectors**2).sum(axis=-1))


def _along(route: Array, arcs: Array) -> Array:
    """The points at these distances along a route."""
    legs = jnp.diff(route, axis=0)
    lengths = _length(legs)
    begins = (jnp.tri(len(legs), k=-1) * lengths).sum(axis=1)
    shares = jnp.clip((arcs[:, None] - begins) / (lengths + 1e-6), 0, 1)
    return route[0] + (shares[..., None] * legs).sum(axis=1)


@functools.cache
def _variations() -> tuple[np.ndarray, np.ndarray]:
    """New corners are `mixing @ route + shift`, for each round and candidate."""
    rng = np.random.default_rng(0)
    keep = np.eye(CORNERS + 2)[1:-1]
    mixing = np.tile(keep, (ROUNDS, _CANDIDATES, 1, 1))
    shift = np.zeros((ROUNDS, _CANDIDATES, CORNERS, 3))

    def straight(shares: np.ndarray) -> np.ndarray:
        return np.outer(1 - shares, np.eye(CORNERS + 2)[0]) + np.outer(
            shares, np.eye(CORNERS + 2)[-1]
        )

    def jump(least: float, most: float) -> np.ndarray:
        direction = rng.standard_normal(3) * (1, 1, 0.6)
        return direction / np.linalg.norm(direction) * least * (most / least) ** rng.random()

    for mix, move in zip(mixing, shift, strict=True):
        mix[_STRAIGHT] = straight(np.arange(1, CORNERS + 1) / (CORNERS + 1))
        # Give up a corner, and halve some leg instead.
        for candidate, dropped in ((_SKIP_FIRST, 1), (_SKIP_LATER, rng.integers(2, CORNERS + 1))):
            rest = np.delete(np.eye(CORNERS + 2), dropped, axis=0)
            leg = rng.integers(1, CORNERS)
            halfway = rest[leg : leg + 2].mean(axis=0)
            mix[candidate] = np.insert(rest, leg + 1, halfway, axis=0)[1:-1]
        # Move one corner, or a run of them.
        nudge, corner = jump(0.1, 2.0), rng.integers(CORNERS)
        move[_NUDGE, corner] = nudge
        first = rng.integers(CORNERS)
        push, run = jump(0.1, 5.0), slice(first, rng.integers(first, CORNERS) + 1)
        move[_PUSH, run] = push
        # Start afresh: a gentle arch, and a wide detour that may begin by backing out.
        shares = np.sort(rng.uniform(0.05, 0.95, CORNERS))
        mix[_ARCH] = straight(shares)
        move[_ARCH] = np.outer(np.sin(np.pi * shares), jump(0.7, 8.0))
        mix[_DETOUR] = straight(np.sort(rng.uniform(-0.2, 1.1, CORNERS)))
        aside = jump(2.0, 14.0)
        spared_first, spared_last = rng.integers(2), rng.integers(2)
        move[_DETOUR, spared_first : CORNERS - spared_last] = aside
        move[_DETOUR, 0] += jump(0.1, 6.0)
    return mixing.astype(np.float32), shift.astype(np.float32)
