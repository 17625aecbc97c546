"""One control step as a pure JAX function: predict, guide, constrain, solve, check.

Positions are relative to an origin near the vehicle, which the caller keeps in float64.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.control import formulation, half_spaces, route
from ucenter_ros.control.formulation import Scenario, Weights
from ucenter_ros.control.half_spaces import ESCAPE_SPEED, REACTION, Scene
from ucenter_ros.control.settings import GRAVITY
from ucenter_ros.control.tuning import MPCSettings
from ucenter_ros.solver import WarmStart, cold_start, solve_scenarios

_FADE = 0.1  # s; time constant with which one reference gives way to the next
_MAX_TUBE_MARGIN = 1.0  # m
_LEASH = 1.5  # m; how much further than the vehicle can get a timed path may pull


class Knobs(NamedTuple):
    """The settings that are data: see `program.knobs`."""

    inertia: Any
    delay: Any
    lag: Any
    weights: Any
    control_min: Any
    control_max: Any
    speed: Any
    body_rate: Any
    acceleration: Any
    margin: Any
    tube_margin: Any


class Inputs(NamedTuple):
    """What changes from step to step."""

    fresh: Any  # 1 to ignore the memory
    elapsed: Any  # s since the last step
    moved: Any  # (3,) how far the origin has moved since then
    round: Any  # of the route's variations
    state: Any  # (13,)
    acting: Any  # (3, 4) controls over each half of the delay, and at its end
    disturbance: Any  # (6,)
    goal: Any  # (3,)
    yaw: Any
    timed: Any  # 1 to follow `path` instead of a route to `goal`
    path: Any  # (N + 2, 3)
    fence: Any  # (2, 3)
    used: Any  # columns of the obstacles' table
    age: Any  # s since the table was made
    cruise: Any  # m/s of the reference
    sigma: Any  # of the scenarios' disturbances
    tilt: Any  # the largest


class Memory(NamedTuple):
    """What one step leaves for the next."""

    warm: WarmStart
    corners: Array  # (CORNERS, 3) of the route
    reference: Array  # (N + 1, 7) position, velocity and yaw
    tube: Array  # (N + 1, 3)


class Outputs(NamedTuple):
    """Means over the scenarios, and the checks."""

    x: Any
    u: Any
    tube: Any
    checks: Any  # clearance, plan's clearance, route shut, defect, primal, dual


def step(
    shape: MPCSettings, knobs: Knobs, now: Inputs, table: Array, memory: Memory
) -> tuple[Memory, Outputs]:
    """Advance the controller by one odometry message."""
    times = shape.dt * jnp.arange(shape.horizon + 1)
    scene = Scene(table, now.used.astype(int), now.age + knobs.delay + knobs.lag)
    start = predict(now.state, now.acting, now.disturbance, knobs)
    start, memory = _recall(shape, start, now, memory, times)
    corners, reference, shut = _guide(shape, start, knobs, now, scene, memory, times)

    extra = jnp.minimum(knobs.tube_margin * lax.cummax(memory.tube), _MAX_TUBE_MARGIN)
    last = memory.warm.x[..., :3].mean(axis=0).at[0].set(start[:3])
    path = half_spaces.freed(scene, last, reference[:, :3], times, knobs.margin)
    planes = half_spaces.choose(scene, path, times, knobs.margin, extra, shape.half_spaces)

    noise = np.pad(formulation.spread(shape.scenarios), ((0, 0), (0, 3)))
    disturbances = now.disturbance + now.sigma * noise
    result = solve_scenarios(
        formulation.problem(shape),
        _scenarios(start, disturbances, reference, planes, knobs, now, times),
        formulation.solver_settings(shape),
        memory.warm,
        shared_steps=shape.shared_steps,
    )
    x, u, tube = result.x.mean(axis=0), result.u.mean(axis=0), 2 * result.x[..., :3].std(axis=0)

    # The vehicle now, then the plan at and between its nodes, against every obstacle.
    points = jnp.vstack([now.state[:3], x[:, :3], (x[1:, :3] + x[:-1, :3]) / 2])
    when = jnp.hstack([-knobs.delay - knobs.lag, times, times[1:] - shape.dt / 2])
    gaps = half_spaces.clearance(scene, points, when, 16, 3)
    # After a step that is not finite, the solver leaves its residuals infinite.
    residuals = (result.residuals.defect, result.residuals.primal, result.residuals.dual)
    checks = jnp.hstack([gaps[0], gaps[1:].min(), shut, *map(jnp.max, residuals)])
    return Memory(result.warm_start, corners, reference, tube), Outputs(x, u, tube, checks)


def blank_memory(shape: MPCSettings) -> Memory:
    """Zeros, in the shapes that `step` takes and returns."""
    nodes = shape.horizon + 1
    problem, settings = formulation.problem(shape), formulation.solver_settings(shape)
    warm = jax.eval_shape(
        lambda params: cold_start(problem, params, settings, shape.shared_steps),
        formulation.blank_scenarios(shape),
    )
    zeros: Any = functools.partial(np.zeros, dtype=np.float32)
    warm = jax.tree.map(lambda part: zeros(part.shape), warm)
    return Memory(warm, zeros((route.CORNERS, 3)), zeros((nodes, 7)), zeros((nodes, 3)))


def predict(state: Array, acting: Array, disturbance: Array, knobs: Knobs) -> Array:
    """The state from which a vehicle without delay or lag would move as the real one will.

    The commands under way carry the state across the delay. Then, for a linear system behind a
    first-order lag, x + lag * dx/dt obeys the same equations as x does without the lag.
    """

    def advance(x: Array, leg: tuple[Array, Array, Array]) -> tuple[Array, None]:
        u, ahead, dt = leg
        middle = x + ahead * formulation.dynamics(x, u, knobs.inertia, disturbance)
        return x + dt * formulation.dynamics(middle, u, knobs.inertia, disturbance), None

    ahead = knobs.delay * jnp.array([0.25, 0.25, 0.0])
    x, _ = lax.scan(advance, state, (acting, ahead, (2 * ahead).at[2].set(knobs.lag)))
    return x.at[6:10].divide(jnp.linalg.norm(x[6:10]))


def _yaw(x: Array) -> Array:
    """The turn about the vertical that is left when the tilt is taken out."""
    return 2 * jnp.arctan2(x[9], x[6])


def _wrap(angle: Array) -> Array:
    return (angle + jnp.pi) % (2 * jnp.pi) - jnp.pi


def _recall(
    shape: MPCSettings, start: Array, now: Inputs, memory: Memory, times: Array
) -> tuple[Array, Memory]:
    """The memory brought up to this step's time and origin, and the start with its sign of q."""
    steps = now.elapsed / shape.dt
    warm = memory.warm.shift(steps)
    reference = memory.reference.at[:, :3].add(-now.moved)
    kept = Memory(
        warm._replace(x=warm.x.at[..., :3].add(-now.moved)),
        memory.corners - now.moved,
        reference.at[:, :3].add(now.elapsed * reference[:, 3:6]),
        memory.tube,
    )
    leading = jnp.where(now.fresh, jnp.eye(4)[jnp.abs(start[6:10]).argmax()], warm.x[0, 0, 6:10])
    start = start.at[6:10].multiply(jnp.where((leading * start[6:10]).sum() < 0, -1, 1))

    # With nothing to go on: level out and come to rest.
    yaw, left = _yaw(start), jnp.exp(-times / 0.5)[:, None]
    rest = jnp.zeros(13).at[:3].set(start[:3] + 0.5 * start[3:6])
    rest = rest.at[6].set(jnp.cos(yaw / 2)).at[9].set(jnp.sin(yaw / 2))
    x = rest + (start - rest) * left ** jnp.where(jnp.arange(13) < 6, 1, 3)
    blank = jax.tree.map(jnp.zeros_like, kept)
    anew = blank._replace(
        warm=blank.warm._replace(x=blank.warm.x + x, u=blank.warm.u.at[..., 0].set(GRAVITY)),
        corners=blank.corners + start[:3],
        reference=jnp.column_stack([x[:, :6], jnp.full_like(times, yaw)]),
    )
    return start, jax.tree.map(lambda a, b: jnp.where(now.fresh, a, b), anew, kept)


def _guide(
    shape: MPCSettings, start: Array, knobs: Knobs, now: Inputs, scene: Scene, memory: Memory,
    times: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """The route's corners, the reference, and whether the route is shut."""
    low, high = now.fence
    # Without a floor the ground may be anywhere below, so no detour dives.
    floor = jnp.where(low[2] > start[2] - 100, low[2] + 0.3, -jnp.inf)
    lowest = jnp.minimum(start[2], now.goal[2])
    bounds = low.at[2].set(jnp.where(jnp.isinf(floor), lowest, jnp.minimum(floor, lowest))), high
    pace = route.Pace(now.cruise, knobs.acceleration)
    legs, open_ = route.improve(
        memory.corners, now.round.astype(int), start, now.goal, scene, knobs.margin, bounds, pace
    )
    places = route.travel(legs, open_, start[3:6], pace, shape.dt, shape.horizon + 2)

    pull = jnp.clip(now.path, low, high) - start[:3]
    leash = _LEASH + knobs.speed * jnp.append(times, times[-1] + shape.dt)[:, None]
    pull *= jnp.minimum(1, leash / (jnp.linalg.norm(pull, axis=1, keepdims=True) + 1e-6))
    places = jnp.where(now.timed, start[:3] + pull, places)

    turn = 0.8 * knobs.body_rate[2] * times
    yaw = _yaw(start) + jnp.clip(_wrap(now.yaw - _yaw(start)), -turn, turn)
    velocities = jnp.asarray(jnp.gradient(places, shape.dt, axis=0))
    wanted = jnp.column_stack([places[:-1], velocities[:-1], yaw])
    behind = memory.reference - wanted
    behind = behind.at[:, 6].set(_wrap(behind[:, 6]))
    reference = wanted + behind * jnp.exp(-now.elapsed / _FADE)
    return legs[1:-1], reference, jnp.isfinite(open_) & (now.timed == 0)


def _scenarios(
    start: Array, disturbances: Array, reference: Array, planes: tuple[Array, Array], knobs: Knobs,
    now: Inputs, times: Array,
) -> Scenario:  # fmt: skip
    """A limit that the vehicle is already beyond closes in on it at a rate that it can follow."""
    lift = jnp.linalg.norm(jnp.array([0, 0, GRAVITY]) - disturbances[:, :3], axis=1)
    late = jnp.maximum(times - REACTION, 0)
    shared = Scenario(
        start=start,
        disturbance=None,
        trim=None,
        inertia=knobs.inertia,
        weights=Weights(*knobs.weights),
        reference=reference[:, :6],
        heading=jnp.column_stack([jnp.cos(reference[:, 6] / 2), jnp.sin(reference[:, 6] / 2)]),
        normals=planes[0],
        offsets=planes[1],
        fence_min=jnp.minimum(now.fence[0], start[:3] + ESCAPE_SPEED * late[:, None]),
        fence_max=jnp.maximum(now.fence[1], start[:3] - ESCAPE_SPEED * late[:, None]),
        speed=jnp.maximum(knobs.speed, jnp.linalg.norm(start[3:6]) - knobs.acceleration * late),
        lean=jnp.maximum(jnp.sin(now.tilt / 2), jnp.linalg.norm(start[7:9]) - times),
        body_rate=knobs.body_rate,
        control_min=knobs.control_min,
        control_max=knobs.control_max,
    )
    return jax.tree.map(lambda part: part[None], shared)._replace(
        disturbance=disturbances, trim=jnp.column_stack([lift, -disturbances[:, 3:]])
    )
