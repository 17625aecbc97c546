"""The compiled step, and the settings in the form that it takes them."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ucenter_ros.mpc import authority
from ucenter_ros.mpc.half_spaces import CAPACITY
from ucenter_ros.mpc.packing import Layout, pack
from ucenter_ros.mpc.settings import MPCSettings, Tuning
from ucenter_ros.mpc.step import DELAY_LEGS, Inputs, Knobs, Outputs, blank_memory, step
from ucenter_ros.solver.native.call import takes
from ucenter_ros.solver.programs import Recipe, load_or_compile
from ucenter_ros.world import distances
from ucenter_ros.world.search.walls import no_walls

_COLD_PASSES = 4  # of the step, when there is no plan to start from
# An unused column of the table is a speck, far away.
EMPTY_TABLE = np.zeros((distances.FIELDS, CAPACITY), np.float32)
EMPTY_TABLE[distances.CENTER], EMPTY_TABLE[distances.HALF] = distances.FAR, 1e-3
EMPTY_TABLE[distances.ROTATION] = np.eye(3).reshape(9, 1)


def knobs(settings: Tuning) -> Knobs:
    """What the settings mean for the step."""
    vehicle, limits, weights = settings.vehicle, settings.limits, settings.weights
    return Knobs(
        inertia=vehicle.inertia,
        weights=list(vars(weights).values()),
        speed=limits.speed,
        body_rate=limits.body_rate,
        acceleration=authority.pace(settings)[1],
        margin=settings.obstacles.margin,
        tube_margin=settings.mpc.tube_margin,
    )


def _layouts(shape: MPCSettings) -> tuple[Inputs, Layout[Outputs]]:
    """Idle inputs, and where the outputs lie."""
    nodes, zero = shape.horizon + 1, np.zeros
    idle = Inputs(
        fresh=1, elapsed=0, moved=zero(3), state=zero(13), delay=0, lag=0,
        acting=zero((DELAY_LEGS + 1, 4)), reach=zero(4), disturbance=zero(6), drag=zero(3),
        yaw=0, timed=0, path=zero((nodes + 1, 3)), velocity=zero((nodes, 3)),
        acceleration=zero((nodes, 3)), turn=zero(nodes), fence=zero((2, 3)), used=0, age=0,
        walls=no_walls(nodes, shape.half_spaces), sigma=0, unsure=zero(3), wander=zero(nodes),
        tilt=1, fade=1,
    )  # fmt: skip
    outputs = Outputs(
        x=zero((nodes, 13)), u=zero((nodes - 1, 4)), tube=zero((nodes, 3)), feed=zero((2, 4)),
        clearance=0, plan_clearance=0, defect=0, primal=0, dual=0,
    )  # fmt: skip
    return idle, Layout(outputs)


def packed_step(shape: MPCSettings) -> tuple[Callable[..., tuple[Array, Array]], tuple[Any, ...]]:
    """The step as a function of packed arrays, and arguments of the shapes that it takes."""
    usual, idle, blank = knobs(Tuning()), _layouts(shape)[0], blank_memory(shape)

    def packed(tuning: Array, now: Array, table: Array, memory: Array) -> tuple[Array, Array]:
        settings, inputs = Layout(usual).unpack(tuning), Layout(idle).unpack(now)
        kept, result = step(shape, settings, inputs, table, ravel_pytree(blank)[1](memory))
        return ravel_pytree(kept)[0], ravel_pytree(result)[0]

    return packed, (pack(usual), pack(idle), EMPTY_TABLE, pack(tuple(jax.tree.leaves(blank))))


class Program:
    """The step for one shape, compiled. It holds no state, so controllers share it."""

    def __init__(self, shape: MPCSettings) -> None:
        def recipe() -> Recipe:
            function, arguments = packed_step(shape)
            # Quick code suits the little that a kernel leaves to XLA, but not a whole solver.
            quick = takes(shape.scenarios)
            return Recipe(function, arguments, facts=arguments[-1], quick=quick)

        self._call, blank = load_or_compile(shape, recipe)
        self._outputs, self.blank = _layouts(shape)[1], jax.device_put(blank)

    def __call__(
        self, tuning: Array, now: Inputs, table: Array, memory: Array
    ) -> tuple[Array, Outputs | None]:
        """The next memory, and float64 outputs unless the solve failed."""
        memory, result = self._call(tuning, pack(now), table, memory)
        for _ in range(_COLD_PASSES - 1 if now.fresh else 0):
            again = now._replace(fresh=False, moved=np.zeros(3))
            memory, result = self._call(tuning, pack(again), table, memory)
        flat = np.asarray(result).astype(float)
        outputs = self._outputs.unpack(flat)
        return memory, outputs if np.isfinite(flat).all() else None


def program(shape: MPCSettings) -> Program:
    """The program for these settings; compiled unless one of the last few had the same shape."""
    return _compiled(shape.fixed)


_compiled = functools.lru_cache(maxsize=4)(Program)
