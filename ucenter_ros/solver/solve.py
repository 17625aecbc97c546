"""The entry points. Each compiles on first use, and also works inside the caller's `jit`."""

import dataclasses
import functools
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.errors import InputError
from ucenter_ros.solver import dynamics, lanes, queue
from ucenter_ros.solver.compilation import fast_jit, tracing
from ucenter_ros.solver.finish import finish
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.job import Job
from ucenter_ros.solver.problem import Problem
from ucenter_ros.solver.refinement.sensitivity import differentiable
from ucenter_ros.solver.result import Result, WarmStart
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.subproblem import Coupling

_VECTOR = 8  # lanes; a count that is not a multiple of this runs slower than the next that is


def solve(
    problem: Problem,
    params: Any = None,
    settings: Settings | None = None,
    warm_start: WarmStart | None = None,
) -> Result:
    """Solve one problem. The plan and its cost have derivatives by `params`."""
    return _solve(problem, params, _prepared(settings), warm_start)


def solve_batch(
    problem: Problem,
    params: Any,
    settings: Settings | None = None,
    warm_start: WarmStart | None = None,
) -> Result:
    """Solve independent problems, given along the first axis of every array.

    Each batch size is a compilation of its own. `BatchSolver` takes any size and uses every core.
    """
    settings = (settings or Settings()).for_batches(problem.horizon)
    return _solve_batch(problem, params, _prepared(settings), warm_start)


def solve_scenarios(
    problem: Problem,
    params: Any,
    settings: Settings | None = None,
    warm_start: WarmStart | None = None,
    shared_steps: int = 1,
) -> Result:
    """Minimise the mean cost of scenarios whose first `shared_steps` controls must agree.

    The scenarios lie along the first axis of every array; one whose first axis has length 1 is the
    same in all. They end with the same status.
    """
    if not 1 <= shared_steps <= problem.horizon:
        raise InputError(f"shared_steps is {shared_steps}; it must be from 1 to {problem.horizon}")
    # Inside a control step, the settings are to reach the solver as constants.
    run = _solve_scenarios if tracing() else _compiled_scenarios
    return run(problem, params, _prepared(settings), warm_start, shared_steps)


def cold_start(
    problem: Problem, params: Any, settings: Settings | None = None, shared_steps: int | None = None
) -> WarmStart:
    """The first guess with zero multipliers; with `shared_steps`, for scenarios.

    It has the shapes of a result's warm start, so a control loop that begins with it compiles once.
    """
    return _cold_start(problem, params, _prepared(settings), shared_steps)


def linearize(problem: Problem, params: Any, x: Array, u: Array) -> tuple[Array, Array, Array]:
    """The dynamics along a trajectory, as the solver takes them: next states, A and B.

    A free time is taken at its guess.
    """
    return _linearize(problem, params, x, u)


def batch_size(params: Any, warm_start: WarmStart | None = None, shared: bool = False) -> int:
    """The length of the first axis, which every array must have, or 1 if it may be `shared`."""
    leaves = jax.tree_util.tree_leaves_with_path({"params": params, "warm_start": warm_start})
    if not leaves:
        raise InputError("params holds no array, so the number of problems is unknown")
    lengths = [np.shape(leaf)[:1] for _, leaf in leaves]
    first = max(lengths) if shared else lengths[0]
    for path, leaf in leaves:
        if not first or np.shape(leaf)[:1] not in (first, (1,) if shared else first):
            name = path[0].key + jax.tree_util.keystr(path[1:])
            raise InputError(
                f"{name} has shape {np.shape(leaf)}; "
                "every array needs the same first axis, with one entry for each problem"
            )
    if first == (0,):
        raise InputError("the batch is empty")
    return first[0]


def _prepared(settings: Settings | None) -> Settings:
    """Resolved settings. Sending their numbers to the device anew would slow a small solve."""
    settings = settings or Settings()
    if not tracing():
        with suppress(TypeError):  # an array among them has no hash
            return _on_device(settings, jax.config.jax_default_device, jax.config.jax_enable_x64)
    return settings.resolved()


@functools.lru_cache(maxsize=64)
def _on_device(settings: Settings, *configuration: Any) -> Settings:
    return jax.tree.map(lambda a: jnp.asarray(float(a)), settings.resolved())


def _scenarios(
    problem: Problem, params: Any, settings: Settings, warm: WarmStart | None, shared_steps: int
) -> tuple[Job, WarmStart | None, int]:
    count = batch_size(params, warm, shared=True)
    width = count if count < _VECTOR // 2 else -(-count // _VECTOR) * _VECTOR

    def in_lanes(a: Array) -> Array:
        return jnp.moveaxis(jnp.concatenate([a, a[:1].repeat(width - len(a), axis=0)]), 0, -1)

    params = jax.tree.map(lambda a: in_lanes(a) if len(a) > 1 else a[0][..., None], params)
    warm = jax.tree.map(in_lanes, warm)
    coupling = Coupling(shared_steps, count, width) if count > 1 else None
    return Job(problem, params, width, settings, coupling), warm, count


def _together(job: Job, warm: WarmStart | None) -> Result:
    """Solve lanes that start and end together. The result has them first."""
    if job.settings.scp_iterations == 1:  # a control loop has no time for the finish
        return lanes.first(job.kernel(lambda scp: scp.result(scp.run(warm))))
    return lanes.first(finish(job, job.kernel(lambda scp: scp.run(warm))))


@functools.partial(fast_jit, static_argnums=0)
def _solve(problem: Problem, params: Any, settings: Settings, warm: WarmStart | None) -> Result:
    fixed, settings, warm = lax.stop_gradient((params, settings, warm))
    result = _together(Job(problem, lanes.one(fixed), 1, settings), lanes.one(warm))
    return differentiable(problem, params, jax.tree.map(lambda a: a[0], result))


def _solve_scenarios(
    problem: Problem, params: Any, settings: Settings, warm: WarmStart | None, shared_steps: int
) -> Result:
    params, warm = jax.tree.map(jnp.asarray, (params, warm))
    job, warm, count = _scenarios(problem, params, settings, warm, shared_steps)
    return jax.tree.map(lambda a: a[:count], _together(job, warm))


_compiled_scenarios = fast_jit(_solve_scenarios, static_argnums=(0, 4))


@functools.partial(fast_jit, static_argnums=0)
def _solve_batch(
    problem: Problem, params: Any, settings: Settings, warm: WarmStart | None
) -> Result:
    count = batch_size(params, warm)
    settings = dataclasses.replace(
        settings, lanes=min(settings.lanes, -(-count // _VECTOR) * _VECTOR)
    )
    fixed, settings, warm = lax.stop_gradient((params, settings, warm))
    waiting = queue.Queue(jnp.arange(count, dtype=jnp.int32), fixed, warm, jnp.int32(count))
    idle = queue.idle_lanes(problem, settings, waiting)
    _, finished = queue.work(problem, settings, waiting, idle, jnp.array(True))
    rows = finished.rows[jnp.argsort(finished.cases[:count])]
    results = queue.unpacked(rows, queue.result_shapes(problem, settings, idle))
    return jax.vmap(functools.partial(differentiable, problem))(params, results)


@functools.partial(fast_jit, static_argnums=(0, 3))
def _cold_start(
    problem: Problem, params: Any, settings: Settings, shared_steps: int | None
) -> WarmStart:
    kept: int | slice
    if shared_steps is None:
        job, kept = Job(problem, lanes.one(params), 1, settings), 0
    else:
        job, _, count = _scenarios(problem, params, settings, None, shared_steps)
        kept = slice(count)
    scp, zero = job.scp(), jnp.zeros(job.lanes, jnp.int32)
    first = lanes.first(scp.result(scp.begin(zero, zero)))
    return jax.tree.map(lambda a: a[kept], first.warm_start)


@functools.partial(fast_jit, static_argnums=0)
def _linearize(problem: Problem, params: Any, x: Array, u: Array) -> tuple[Array, Array, Array]:
    instance = Instance(problem, lanes.one(params), 1)
    z = instance.point(lanes.one(x), lanes.one(u), None).at[: problem.states, 0, 0].set(x[0])
    following, jacobian = (jnp.moveaxis(a[..., 0], -1, 0) for a in dynamics.linearize(instance, z))
    nx, first = problem.states, instance.nx
    return (
        following[:, :nx],
        jacobian[:, :nx, :nx],
        jacobian[:, :nx, first : first + problem.controls],
    )
