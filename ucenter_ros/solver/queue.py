"""Feed a queue of problems through a fixed number of lanes, on the device.

Most problems need a few iterations and some need many. So a lane that finishes takes the next
problem at once, and no lane waits for the slowest. Lanes share nothing but the instructions, so a
problem's answer does not depend on its neighbours.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.finish import finish
from ucenter_ros.solver.instance import Instance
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
    results: Result
    size: Any


def idle_lanes(problem: Problem, settings: Settings, queue: Queue) -> Lanes:
    """Lanes with nothing in them."""
    params = jax.tree.map(
        lambda a: jnp.zeros((*a.shape[1:], settings.lanes), a.dtype), queue.params
    )
    zero = jnp.zeros(settings.lanes, jnp.int32)

    def begin(params: Any) -> Progress:
        return SCP(Instance(problem, params, settings.lanes), settings).begin(zero, zero)

    progress = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(begin, params))
    return Lanes(zero + IDLE, params, progress)


def work(
    problem: Problem, settings: Settings, queue: Queue, under_way: Lanes, drain: Array
) -> tuple[Lanes, Finished]:
    """Iterate until a lane is left with nothing to take, or with `drain` until all of them are."""
    room = len(queue.cases) + settings.lanes

    def scp(params: Any) -> SCP:
        return SCP(Instance(problem, params, settings.lanes), settings)

    def turn(loop: tuple[Array, Lanes, Finished]) -> tuple[Array, Lanes, Finished]:
        taken, (cases, params, progress), finished = loop
        free = cases == IDLE
        place = taken + jnp.cumsum(free, dtype=jnp.int32) - 1
        loaded = free & (place < queue.size)
        incoming = jax.tree.map(
            lambda a: jnp.moveaxis(jnp.take(a, place, axis=0, mode="clip"), 0, -1), queue[:3]
        )
        cases, params = lanes.choose(loaded, incoming[:2], (cases, params))

        solver = scp(params)
        attempt = jnp.where(free, 0, progress.attempt + 1)
        earlier = jnp.where(free, 0, progress.earlier + progress.iteration)
        anew = solver.begin(attempt, earlier, incoming[2])
        progress = solver.iterate(lanes.choose(free | (progress.status != RUNNING), anew, progress))

        done = (cases != IDLE) & (progress.status != RUNNING) & ~solver.wants_retry(progress)
        finished = _collect(finished, done, cases, progress, solver)
        cases = jnp.where(done, IDLE, cases)
        return taken + loaded.sum(dtype=jnp.int32), Lanes(cases, params, progress), finished

    def wanted(loop: tuple[Array, Lanes, Finished]) -> Array:
        busy = loop[1].cases != IDLE
        return (loop[0] < queue.size) | jnp.where(drain, busy.any(), busy.all())

    shapes = jax.eval_shape(lambda now: scp(now.params).result(now.progress), under_way)
    results = jax.tree.map(lambda a: jnp.zeros((room, *a.shape[1:]), a.dtype), shapes)
    zero = jnp.zeros((), jnp.int32)
    nothing = Finished(jnp.full(room, IDLE, jnp.int32), results, zero)
    return lax.while_loop(wanted, turn, (zero, under_way, nothing))[1:]


def _collect(
    finished: Finished, done: Array, cases: Array, progress: Progress, solver: SCP
) -> Finished:
    """Finish the lanes that are done, and append them.

    They go one at a time, so that only those which need the refinement pay for it.
    """
    instance = solver.instance

    def append(loop: tuple[Array, Finished]) -> tuple[Array, Finished]:
        left, (*kept, size) = loop
        lane = left.argmax()
        case, one, params, scale = jax.tree.map(
            lambda a: lax.dynamic_slice_in_dim(a, lane, 1, axis=-1),
            (cases, progress, instance.params, instance.scale),
        )
        alone = SCP(Instance(instance.stated, params, 1), solver.settings, scale=scale)
        kept = jax.tree.map(
            lambda all_, new: lax.dynamic_update_slice_in_dim(all_, new, size, axis=0),
            kept,
            [case, finish(alone, one)],
        )
        return left & (jnp.arange(len(left)) != lane), Finished(kept[0], kept[1], size + 1)

    return lax.while_loop(lambda loop: loop[0].any(), append, (done, finished))[1]
