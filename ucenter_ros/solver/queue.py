"""Feed a queue of problems through a fixed number of lanes, on the device.

Most problems need a few iterations and some need many. So a lane that finishes takes the next
problem at once, and no lane waits for the slowest. Lanes share nothing but the instructions, so a
problem's answer does not depend on its neighbours.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.finish import finish, plainly
from ucenter_ros.solver.job import Job
from ucenter_ros.solver.problem import Problem
from ucenter_ros.solver.result import Result, WarmStart
from ucenter_ros.solver.scp import RUNNING, SCP, Progress
from ucenter_ros.solver.settings import Settings

IDLE = -1


class Queue(NamedTuple):
    """Problems along the first axis. Only the first `size` are real."""

    cases: Any  # the caller's number for each
    params: Any
    warm: WarmStart | None
    size: Any


class Lanes(NamedTuple):
    """The work under way, which one call hands to the next."""

    cases: Array  # or IDLE
    params: Any
    progress: Progress


class Finished(NamedTuple):
    """Results in the order in which they ended. Only the first `size` are real."""

    cases: Array
    rows: Array  # each result in one, since every array that is moved costs time
    size: Any


def idle_lanes(problem: Problem, settings: Settings, queue: Queue) -> Lanes:
    """Lanes with nothing in them."""
    params = jax.tree.map(
        lambda a: jnp.zeros((*a.shape[1:], settings.lanes), a.dtype), queue.params
    )
    zero = jnp.zeros(settings.lanes, jnp.int32)

    def begin(params: Any) -> Progress:
        return Job(problem, params, settings.lanes, settings).scp().begin(zero, zero)

    progress = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(begin, params))
    return Lanes(zero + IDLE, params, progress)


def result_shapes(problem: Problem, settings: Settings, idle: Lanes) -> Result:
    """The shapes of one problem's result."""

    def result(now: Lanes) -> Result:
        scp = Job(problem, now.params, settings.lanes, settings).scp()
        return jax.tree.map(lambda a: a[..., 0], scp.result(now.progress))

    return jax.eval_shape(result, idle)


def unpacked(rows: Any, shapes: Result) -> Result:
    """The results in these rows of `Finished`, from JAX or NumPy."""
    leaves, tree = jax.tree.flatten(shapes)
    parts, start = [], 0
    for leaf in leaves:
        part = rows[:, start : (start := start + math.prod(leaf.shape))]
        parts.append(part.reshape(len(rows), *leaf.shape).astype(leaf.dtype, copy=False))
    return jax.tree.unflatten(tree, parts)


def _packed(result: Result) -> Array:
    """A row for each lane."""
    parts = [a.reshape(-1, a.shape[-1]).astype(result.x.dtype) for a in jax.tree.leaves(result)]
    return jnp.concatenate(parts).T


def work(
    problem: Problem, settings: Settings, queue: Queue, under_way: Lanes, drain: Array
) -> tuple[Lanes, Finished]:
    """Iterate until a lane is left with nothing to take, or with `drain` until all of them are."""
    room = len(queue.cases) + settings.lanes

    def turn(loop: tuple[Array, Lanes, Finished]) -> tuple[Array, Lanes, Finished]:
        taken, (cases, params, progress), finished = loop
        free = cases == IDLE
        place = taken + _ranks(free)
        loaded = free & (place < queue.size)
        incoming = jax.tree.map(
            lambda a: jnp.moveaxis(jnp.take(a, place, axis=0, mode="clip"), 0, -1), queue[:3]
        )
        cases, params = lanes.choose(loaded, incoming[:2], (cases, params))
        job = Job(problem, params, settings.lanes, settings)
        progress, ended, plain, result = job.kernel(
            lambda scp: _iterate(scp, progress, free, incoming[2])
        )

        done = (cases != IDLE) & ended
        places = jnp.where(done, finished.size + _ranks(done), room)
        rows = finished.rows.at[places].set(_packed(result), mode="drop")
        if settings.scp_iterations > 1:
            rows = _finished_singly(job, progress, done & ~plain, places, rows)
        finished = Finished(
            finished.cases.at[places].set(cases, mode="drop"),
            rows,
            finished.size + done.sum(dtype=jnp.int32),
        )
        cases = jnp.where(done, IDLE, cases)
        return taken + loaded.sum(dtype=jnp.int32), Lanes(cases, params, progress), finished

    def wanted(loop: tuple[Array, Lanes, Finished]) -> Array:
        busy = loop[1].cases != IDLE
        return (loop[0] < queue.size) | jnp.where(drain, busy.any(), busy.all())

    leaves = jax.tree.leaves(result_shapes(problem, settings, under_way))
    rows = jnp.zeros((room, sum(math.prod(leaf.shape) for leaf in leaves)), leaves[0].dtype)
    zero = jnp.zeros((), jnp.int32)
    nothing = Finished(jnp.full(room, IDLE, jnp.int32), rows, zero)
    return lax.while_loop(wanted, turn, (zero, under_way, nothing))[1:]


def _ranks(chosen: Array) -> Array:
    """For each lane, how many before it are chosen."""
    numbers = jnp.arange(len(chosen))
    return (chosen & (numbers < numbers[:, None])).sum(axis=1, dtype=jnp.int32)


def _iterate(
    scp: SCP, progress: Progress, free: Array, warm: WarmStart | None
) -> tuple[Progress, Array, Array, Result]:
    """One iteration, of a new attempt where one is due. Then the lanes that end, as `plainly`."""
    attempt = jnp.where(free, 0, progress.attempt + 1)
    earlier = jnp.where(free, 0, progress.earlier + progress.iteration)
    anew = scp.begin(attempt, earlier, warm)
    progress = scp.iterate(lanes.choose(free | (progress.status != RUNNING), anew, progress))
    ended = (progress.status != RUNNING) & ~scp.wants_retry(progress)
    return progress, ended, *plainly(scp, progress)


def _finished_singly(
    job: Job, progress: Progress, chosen: Array, places: Array, rows: Array
) -> Array:
    """The rows with these lanes' results. They go one at a time, so that no other pays for them."""

    def next_lane(loop: tuple[Array, Array]) -> tuple[Array, Array]:
        left, rows = loop
        lane = left.argmax()
        one, params = jax.tree.map(
            lambda a: lax.dynamic_slice_in_dim(a, lane, 1, axis=-1), (progress, job.params)
        )
        row = _packed(finish(job._replace(params=params, lanes=1), one))
        rows = lax.dynamic_update_slice_in_dim(rows, row, places[lane], axis=0)
        return left & (jnp.arange(len(left)) != lane), rows

    return lax.while_loop(lambda loop: loop[0].any(), next_lane, (chosen, rows))[1]
