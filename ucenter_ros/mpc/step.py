"""One control step as a pure JAX function: predict, guide, constrain, solve, check.

Positions are relative to an origin near the vehicle, which the caller keeps in float64.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.models.layout import (
    ANGULAR,
    ATTITUDE,
    LEAN,
    LINEAR,
    POSITION,
    QW,
    QZ,
    STATES,
    THRUST,
    TORQUE,
    TRANSLATION,
    VELOCITY,
    Z,
)
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.mpc import feed_forward, formulation, half_spaces
from ucenter_ros.mpc.authority import LEAST_LIFT
from ucenter_ros.mpc.formulation import Feed, Scenario, Weights
from ucenter_ros.mpc.half_spaces import ESCAPE_SPEED, REACTION, Scene
from ucenter_ros.mpc.settings import MPCSettings
from ucenter_ros.solver import WarmStart, cold_start, lanes, solve_scenarios

DELAY_LEGS = 3  # steps in which the state is carried across the delay
_MAX_TUBE_MARGIN = 1.0  # m
_LEASH = 1.5  # m; how much further than the vehicle can get a timed path may pull
_YAW = 6  # a reference's column after POSITION and VELOCITY


class Knobs(NamedTuple):
    """The settings that are data: see `program.knobs`."""

    inertia: Any
    weights: Any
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
    state: Any  # (13,)
    delay: Any  # s from the state until this step's command acts
    lag: Any  # s, of the motors
    acting: Any  # (DELAY_LEGS + 1, 4) controls over each leg of the delay, and at its end
    reach: Any  # (4,) the largest controls that the plan may use
    disturbance: Any  # (6,) what drag does not explain
    drag: Any  # (3,) 1/s along the body axes
    yaw: Any
    timed: Any  # 1 if `path` is a timed path's, whose derivatives are fed forward
    path: Any  # (N + 2, 3) where to be
    velocity: Any  # (N + 1, 3) along a timed path
    acceleration: Any  # (N + 1, 3)
    turn: Any  # (N + 1,) its yaw, counted from `yaw`
    fade: Any  # s; time constant with which the last reference gives way to this one
    fence: Any  # (2, 3)
    used: Any  # columns of the obstacles' table
    age: Any  # s since the table was made
    walls: Any  # (N + 1, rows, COLUMNS) the map's planes
    sigma: Any  # of the scenarios' disturbances
    unsure: Any  # (3,) two standard deviations of the vehicle's own position
    wander: Any  # (N + 1,) m of margin more for each m/s of an obstacle that may turn
    tilt: Any  # the largest


class Memory(NamedTuple):
    """What one step leaves for the next."""

    warm: WarmStart
    reference: Array  # (N + 1, 7) position, velocity and yaw
    tube: Array  # (N + 1, 3)


class Outputs(NamedTuple):
    """Means over the scenarios, and the checks."""

    x: Any
    u: Any
    tube: Any
    feed: Any  # (2, 4) the controls fed forward over the first two intervals
    clearance: Any  # m from the vehicle to the nearest obstacle
    plan_clearance: Any  # the least along the plan
    defect: Any  # the solver's residuals, of the worst scenario
    primal: Any
    dual: Any


def step(
    shape: MPCSettings, knobs: Knobs, now: Inputs, table: Array, memory: Memory
) -> tuple[Memory, Outputs]:
    """Advance the controller by one odometry message."""
    times = shape.dt * jnp.arange(shape.horizon + 1)
    scene = Scene(table, now.used.astype(int), now.age + now.delay + now.lag)
    start = predict(now, knobs.inertia)
    start, memory = _recall(shape, start, now, memory, times)
    reference, on_path = _guide(shape, start, knobs, now, memory, times)
    last_plan = memory.warm.x.mean(axis=0).at[0].set(start)
    feed = _feed(shape, knobs, now, on_path, last_plan)

    doubt = jnp.hypot(lax.cummax(memory.tube), now.unsure)
    extra = jnp.minimum(knobs.tube_margin * doubt, _MAX_TUBE_MARGIN)
    wander, last = knobs.tube_margin * now.wander, last_plan[:, POSITION]
    path = half_spaces.freed(scene, last, reference[:, POSITION], times, knobs.margin)
    planes = half_spaces.choose(scene, now.walls, path, times, knobs.margin, extra, wander)

    noise = np.pad(formulation.spread(shape.scenarios), ((0, 0), (0, 3)))
    disturbances = now.disturbance + now.sigma * noise
    result = solve_scenarios(
        formulation.problem(shape),
        _scenarios(start, disturbances, reference, feed, planes, knobs, now, times),
        formulation.solver_settings(shape),
        memory.warm,
        shared_steps=shape.shared_steps,
    )
    x, u = result.x.mean(axis=0), result.u.mean(axis=0)
    tube = 2 * result.x[..., POSITION].std(axis=0)

    # The vehicle now, then the plan at and between its nodes, against every obstacle.
    nodes = x[:, POSITION]
    points = jnp.vstack([now.state[POSITION], nodes, (nodes[1:] + nodes[:-1]) / 2])
    when = jnp.hstack([-now.delay - now.lag, times, times[1:] - shape.dt / 2])
    gaps = half_spaces.clearance(scene, points, when, 16, 3)
    # After a step that is not finite, the solver leaves its residuals infinite.
    worst = jax.tree.map(jnp.max, result.residuals)
    outputs = Outputs(
        x=x,
        u=u,
        tube=tube,
        feed=feed.controls[:2],
        clearance=gaps[0],
        plan_clearance=gaps[1:].min(),
        defect=worst.defect,
        primal=worst.primal,
        dual=worst.dual,
    )
    return Memory(result.warm_start, reference, tube), outputs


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
    return Memory(warm, zeros((nodes, _YAW + 1)), zeros((nodes, 3)))


def predict(now: Inputs, inertia: Array) -> Array:
    """The state from which a vehicle without delay or lag would move as the real one will.

    The commands under way carry the state across the delay. Then, for a linear system behind a
    first-order lag, x + lag * dx/dt obeys the same equations as x does without the lag.
    """

    def rate(x: Array, u: Array) -> Array:
        outside = now.disturbance.at[LINEAR].add(feed_forward.drag(x, now.drag))
        return formulation.dynamics(x, u, inertia, outside)

    def advance(x: Array, leg: tuple[Array, Array, Array]) -> tuple[Array, None]:
        u, ahead, dt = leg
        return x + dt * rate(x + ahead * rate(x, u), u), None

    # Midpoint steps across the delay, then one Euler step across the lag.
    ahead = now.delay / (2 * DELAY_LEGS) * (jnp.arange(DELAY_LEGS + 1) < DELAY_LEGS)
    x, _ = lanes.scan(advance, now.state, (now.acting, ahead, (2 * ahead).at[-1].set(now.lag)))
    return x.at[ATTITUDE].divide(jnp.linalg.norm(x[ATTITUDE]))


def _yaw(x: Array) -> Array:
    """The turn about the vertical that is left when the tilt is taken out."""
    return 2 * jnp.arctan2(x[QZ], x[QW])


def _wrap(angle: Array) -> Array:
    return (angle + jnp.pi) % (2 * jnp.pi) - jnp.pi


def _recall(
    shape: MPCSettings, start: Array, now: Inputs, memory: Memory, times: Array
) -> tuple[Array, Memory]:
    """The memory brought up to this step's time and origin, and the start with its sign of q."""
    steps = now.elapsed / shape.dt
    warm = memory.warm.shift(steps)
    reference = memory.reference.at[:, POSITION].add(-now.moved)
    kept = Memory(
        warm._replace(x=warm.x.at[..., POSITION].add(-now.moved)),
        reference.at[:, POSITION].add(now.elapsed * reference[:, VELOCITY]),
        memory.tube,
    )
    leading = jnp.where(
        now.fresh, jnp.eye(4)[jnp.abs(start[ATTITUDE]).argmax()], warm.x[0, 0, ATTITUDE]
    )
    start = start.at[ATTITUDE].multiply(jnp.where((leading * start[ATTITUDE]).sum() < 0, -1, 1))

    # With nothing to go on: level out and come to rest.
    yaw, left = _yaw(start), jnp.exp(-times / 0.5)[:, None]
    rest = jnp.zeros(STATES).at[POSITION].set(start[POSITION] + 0.5 * start[VELOCITY])
    rest = rest.at[QW].set(jnp.cos(yaw / 2)).at[QZ].set(jnp.sin(yaw / 2))
    x = rest + (start - rest) * left ** jnp.full(STATES, 3).at[TRANSLATION].set(1)
    blank = jax.tree.map(jnp.zeros_like, kept)
    anew = blank._replace(
        warm=blank.warm._replace(x=blank.warm.x + x, u=blank.warm.u.at[..., THRUST].set(GRAVITY)),
        reference=jnp.column_stack([x[:, TRANSLATION], jnp.full_like(times, yaw)]),
    )
    return start, jax.tree.map(lambda a, b: jnp.where(now.fresh, a, b), anew, kept)


def _guide(
    shape: MPCSettings, start: Array, knobs: Knobs, now: Inputs, memory: Memory, times: Array
) -> tuple[Array, Array]:
    """The reference, and its nodes that are on a timed path."""
    low, high = now.fence
    pull = jnp.clip(now.path, low, high) - start[POSITION]
    leash = _LEASH + knobs.speed * jnp.append(times, times[-1] + shape.dt)[:, None]
    pull *= jnp.minimum(1, leash / (jnp.linalg.norm(pull, axis=1, keepdims=True) + 1e-6))
    places = jnp.where(now.timed, start[POSITION] + pull, now.path)
    # Where the fence or the leash has moved a timed path, its derivatives no longer hold.
    on_path = now.timed * (jnp.abs(places - now.path)[:-1].max(axis=1, keepdims=True) < 1e-2)
    differenced = jnp.asarray(jnp.gradient(places, shape.dt, axis=0))
    velocities = jnp.where(on_path, now.velocity, differenced[:-1])

    most = 0.8 * knobs.body_rate[Z] * times
    yaw = _yaw(start) + jnp.clip(_wrap(now.yaw - _yaw(start)) + now.turn, -most, most)
    wanted = jnp.column_stack([places[:-1], velocities, yaw])
    # The last reference has moved on since, as a timed path does.
    behind = memory.reference - wanted
    behind = behind.at[:, VELOCITY].add(now.elapsed * on_path * now.acceleration)
    turned = now.elapsed * feed_forward.slope(now.turn, shape.dt)
    behind = behind.at[:, _YAW].set(_wrap(behind[:, _YAW] + turned))
    reference = wanted + behind * jnp.exp(-now.elapsed / now.fade)
    return reference, on_path


def _feed(shape: MPCSettings, knobs: Knobs, now: Inputs, on_path: Array, last_plan: Array) -> Feed:
    """Drag is taken along the last plan, which keeps it out of the solver's Jacobians."""
    drag = jax.vmap(feed_forward.drag, (0, None))(last_plan, now.drag)
    hover = jnp.array([0, 0, GRAVITY]) - now.disturbance[LINEAR]
    force = hover + on_path * now.acceleration - drag
    rates = now.timed * feed_forward.body_rates(force, now.yaw + now.turn, shape.dt)
    rates = jnp.clip(rates, -knobs.body_rate, knobs.body_rate)
    lift = jnp.minimum(jnp.linalg.norm(force, axis=1), now.reach[THRUST]) - jnp.linalg.norm(hover)
    turning = jnp.clip(jnp.diff(rates, axis=0) / shape.dt, -now.reach[TORQUE], now.reach[TORQUE])
    controls = jnp.column_stack([feed_forward.between(lift), turning])
    return Feed(feed_forward.between(drag), controls, rates)


def _scenarios(
    start: Array, disturbances: Array, reference: Array, feed: Feed, planes: tuple[Array, Array],
    knobs: Knobs, now: Inputs, times: Array,
) -> Scenario:  # fmt: skip
    """A limit that the vehicle is already beyond closes in on it at a rate that it can follow."""
    lift = jnp.linalg.norm(jnp.array([0, 0, GRAVITY]) - disturbances[:, LINEAR], axis=1)
    late = jnp.maximum(times - REACTION, 0)
    (low, high), escape = now.fence, ESCAPE_SPEED * late[:, None]
    speed, half_yaw = jnp.linalg.norm(start[VELOCITY]), reference[:, _YAW] / 2
    shared = Scenario(
        start=start,
        disturbance=None,
        trim=None,
        inertia=knobs.inertia,
        weights=Weights(*knobs.weights),
        reference=reference[:, TRANSLATION],
        heading=jnp.column_stack([jnp.cos(half_yaw), jnp.sin(half_yaw)]),
        feed=feed,
        normals=planes[0],
        offsets=planes[1],
        fence_min=jnp.minimum(low, start[POSITION] + escape),
        fence_max=jnp.maximum(high, start[POSITION] - escape),
        speed=jnp.maximum(knobs.speed, speed - knobs.acceleration * late),
        lean=jnp.maximum(jnp.sin(now.tilt / 2), jnp.linalg.norm(start[LEAN]) - times),
        body_rate=knobs.body_rate,
        control_min=(-now.reach).at[THRUST].set(LEAST_LIFT),
        control_max=now.reach,
    )
    return jax.tree.map(lambda part: part[None], shared)._replace(
        disturbance=disturbances, trim=jnp.column_stack([lift, -disturbances[:, ANGULAR]])
    )
