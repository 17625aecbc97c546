"""The quadrotor's problem within a fence, under limits on speed, tilt and rates, and among boxes.

It is a problem of its own because every constraint costs time, whether or not it binds.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.models import quadrotor
from ucenter_ros.models.layout import LEAN, POSITION, RATES, TRANSLATION, VELOCITY
from ucenter_ros.models.quadrotor import BETWEEN_NODES, Obstacles, Params
from ucenter_ros.solver import Ball, Box, Inequality, Problem, state

MAX_TILT = 3.15  # rad: pi as people round it. More is a slip for degrees.

_FAR = 1e3  # m of room that an absent face of the fence, or an empty slot, leaves
_FASTEST = 1e6  # m/s that stands for no limit
_TILT_RESERVE = 2e-3  # rad, for the solver's tolerance on the quaternion
_GRAZING = 0.03  # m; a path that cuts less deep into a box is pushed out the shortest way
# The fence holds exactly at the nodes, where a goal may lie on it. Between them a path may bulge.
_BULGE = 0.75 * BETWEEN_NODES


class Limits(NamedTuple):
    """Named as the controller's `limits` are. Infinity is no limit."""

    speed: Any = np.inf
    tilt: Any = np.inf  # rad between the thrust and the vertical
    body_rate: Any = np.full(3, np.inf)
    fence_min: Any = np.full(3, -np.inf)  # its z is the floor
    fence_max: Any = np.full(3, np.inf)


class Boxes(NamedTuple):
    """Upright boxes, as arrays with a row for each slot. A size of 0 leaves the slot empty."""

    center: Any
    size: Any  # the full length of each side
    yaw: Any  # rad about z


@functools.lru_cache(maxsize=32)
def problem(horizon: int = 40) -> Problem:
    """`quadrotor.problem`, for `Params` that have `limits` and `boxes`."""
    free = quadrotor.problem(horizon)

    def intrusion(y: Array, k: Array, p: Params, box: Boxes) -> Array:
        dt = p.duration / horizon
        return _intrusion(y[POSITION], y[VELOCITY] * (dt / 2), k * dt, p, box)

    def guess(p: Params, attempt: Array) -> tuple[Array, Array]:
        assert free.guess is not None
        x, u = free.guess(p._replace(obstacles=_with_spheres_round_boxes(p)), attempt)
        return x.at[:, POSITION].set(x[:, POSITION].clip(p.limits.fence_min, p.limits.fence_max)), u

    low, high = (lambda k, p: p.limits.fence_min), (lambda k, p: p.limits.fence_max)
    limits = (
        Box(state[POSITION], low, high, name="the fence"),
        Ball(
            state[VELOCITY], lambda k, p: jnp.minimum(p.limits.speed, _FASTEST), name="limits.speed"
        ),
        Ball(state[LEAN], lambda k, p: _largest_lean(p.limits.tilt), name="limits.tilt"),
        Box(
            state[RATES],
            lambda k, p: -p.limits.body_rate,
            lambda k, p: p.limits.body_rate,
            name="limits.body_rate",
        ),
        Inequality(
            state[POSITION],
            _beyond_fence,
            between=BETWEEN_NODES - _BULGE,
            name="the fence between nodes",
        ),
        Inequality(
            state[TRANSLATION],
            intrusion,
            each=lambda k, p: p.boxes,
            between=BETWEEN_NODES,
            name="the clearance of a box",
        ),
    )
    return dataclasses.replace(free, constraints=(*free.constraints, *limits), guess=guess)


def tilt(x: np.ndarray) -> np.ndarray:
    """The angle between the thrust and the vertical, of states (..., 13)."""
    return 2 * np.arcsin(np.linalg.norm(x[..., LEAN], axis=-1).clip(0, 1))


def distance_to_box(xp: Any, point: Any, box: Boxes) -> Any:
    """The signed distance, negative inside, with NumPy or jax.numpy as `xp`."""
    beyond = abs(_turned(xp, point - box.center, -box.yaw)) - box.size / 2
    outside = xp.sqrt((xp.maximum(beyond, 0) ** 2).sum(axis=-1))
    return outside + xp.minimum(beyond.max(axis=-1), 0)


def _turned(xp: Any, vector: Any, yaw: Any) -> Any:
    cosine, sine = xp.cos(yaw), xp.sin(yaw)
    x, y, z = (vector[..., axis] for axis in range(3))
    return xp.stack([cosine * x - sine * y, sine * x + cosine * y, z], axis=-1)


def _largest_lean(limit: Array) -> Array:
    allowed = jnp.maximum(limit - _TILT_RESERVE, limit / 2)
    return jnp.where(limit < np.pi, jnp.sin(jnp.minimum(allowed, np.pi) / 2), 2.0)


def _beyond_fence(r: Array, k: Array, p: Params) -> Array:
    """How far the position is beyond the nearer face on each axis, less the bulge allowed."""
    below, above = p.limits.fence_min - r, r - p.limits.fence_max
    beyond = jnp.where(below > above, below, above)
    return jnp.where(beyond > -_FAR, beyond - _BULGE, -_FAR)


def _intrusion(r: Array, sweep: Array, time: Array, p: Params, box: Boxes) -> Array:
    """How deep the stretch r ± sweep of the path cuts into a box and its margin.

    The depth is measured behind a plane that touches the box, so any plane errs on the safe side.
    It is the plane that leaves most room, unless the path runs through the box: then it is one
    along the path, as for a sphere, because a push along the path would only bunch the nodes up.
    """
    at_start = distance_to_box(jnp, p.start[POSITION], box)
    margin = p.margin - quadrotor.excused(p.margin, at_start, time)
    half = box.size / 2
    offset, sweep = _turned(jnp, r - box.center, -box.yaw), _turned(jnp, sweep, -box.yaw)

    def depth(normal: Array, offset: Array, sweep: Array) -> Array:
        nearest = (normal * offset).sum() - abs((normal * sweep).sum())
        return margin + (abs(normal) * half).sum() - nearest

    place, middle, way = lax.stop_gradient((r, offset, sweep))
    nearest = _away_from_box(middle, way, half)
    sideways, least = nearest, jnp.array(np.inf, r.dtype)
    for normal in _across(way):
        needed = depth(normal, middle, way)
        # A way round that leads out of the fence, such as under a wall, is the last to be taken.
        pushed = place + needed * _turned(jnp, normal, box.yaw)
        shut = (pushed < p.limits.fence_min) | (pushed > p.limits.fence_max)
        price = needed + jnp.where(shut.any() & (needed > _GRAZING), _FAR, 0)
        sideways, least = jnp.where(price < least, normal, sideways), jnp.minimum(price, least)
    grazing = depth(nearest, middle, way) < jnp.minimum(least, _GRAZING)
    normal = jnp.where(grazing, nearest, sideways)
    return jnp.where(box.size[0] > 0, depth(normal, offset, sweep), -_FAR)


def _away_from_box(middle: Array, way: Array, half: Array) -> Array:
    """The direction from a box to the stretch middle ± way, by projecting on each in turn."""
    point = middle
    for _ in range(3):
        share = ((point.clip(-half, half) - middle) * way).sum() / ((way**2).sum() + 1e-12)
        point = middle + share.clip(-1, 1) * way
    beyond = abs(point) - half
    nearest_face = jnp.where(beyond >= beyond.max(), 1e-6, 0)
    return _unit(jnp.where(point < 0, -1, 1) * (jnp.maximum(beyond, 0) + nearest_face))


def _across(way: Array) -> list[Array]:
    """The directions square to the path and to an edge of the box: a line clears it along one."""
    # The nudge gives a path at rest, or along an edge, directions all the same.
    x, y, z = way + jnp.array([3e-6, 2e-6, 1e-6], way.dtype)
    zero = jnp.zeros_like(x)
    normals = [_unit(jnp.stack(n)) for n in ((-y, x, zero), (-z, zero, x), (zero, -z, y))]
    return [side * normal for normal in normals for side in (1, -1)]


def _unit(vector: Array) -> Array:
    return vector * lax.rsqrt((vector**2).sum() + 1e-30)


def _with_spheres_round_boxes(p: Params) -> Obstacles:
    """The obstacles that a guess must bow past."""
    radius = jnp.linalg.norm(p.boxes.size, axis=1) / 2
    spheres = Obstacles(p.boxes.center, radius, jnp.zeros(len(radius), bool))
    return Obstacles(*map(jnp.concatenate, zip(p.obstacles, spheres, strict=True)))
