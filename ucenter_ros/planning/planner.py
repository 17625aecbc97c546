"""Solving batches: each case in its own shape, with a bounded cache of compiled shapes."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ucenter_ros.planning.batch import MODELS, Batch, Shape
from ucenter_ros.planning.faults import find_faults
from ucenter_ros.planning.plans import RESIDUALS, Plans
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.solver import BatchSolver

# The solver works in float32, which cannot hold a millimetre at map coordinates. So a flight is
# solved around the nearest point of a grid this wide, in metres.
_GRID = 64.0


class Planner:
    """Solves batches of any size. Threads may share one.

    `workers` limits the cores or devices used. `capacity` bounds the shapes that stay compiled
    besides the pinned ones; the least recently used goes first.
    """

    def __init__(self, method: str = "auto", workers: int | None = None, capacity: int = 8) -> None:
        self._method, self._workers, self._capacity = method, workers, capacity
        self._pinned: dict[Shape, BatchSolver] = {}
        self._recent: OrderedDict[Shape, BatchSolver] = OrderedDict()
        self._lock = threading.Lock()

    @property
    def shapes(self) -> list[Shape]:
        """The shapes that are compiled now."""
        with self._lock:
            return [*self._pinned, *self._recent]

    def pin(self, shape: Shape) -> None:
        """Compile a shape now, and keep it."""
        solver = self.compile(shape)
        with self._lock:
            self._pinned[shape] = solver
            self._recent.pop(shape, None)

    def solve(
        self,
        batch: Batch,
        progress: Callable[[int], object] = lambda count: None,
        least_slots: int = 0,
    ) -> Plans:
        """Plans for every case. `progress` hears how many more are done, and may raise to stop.

        With `least_slots`, cases with few obstacles share a larger shape: slower, but compiled.
        """
        plans = Plans.blank(batch)
        faults = find_faults(batch)
        for case, fault in faults.items():
            plans.status[case], plans.reasons[case] = fault
        progress(len(faults))
        for shape, members in batch.by_shape(least_slots).items():
            cases = np.setdiff1d(members, list(faults))
            if len(cases) == 0:
                continue
            solver = self.compile(shape)
            began = time.perf_counter()
            params, origin = solver_params(batch.take(cases), shape)
            result = solver.solve(params, progress=progress)
            plans.x[cases], plans.u[cases] = result.x + origin[:, None], result.u
            plans.status[cases], plans.cost[cases] = result.status, result.cost
            plans.iterations[cases] = result.iterations
            plans.residuals[cases] = np.stack([getattr(result.residuals, r) for r in RESIDUALS], 1)
            plans.solve_seconds += time.perf_counter() - began
        return plans

    def compile(self, shape: Shape) -> BatchSolver:
        """The solver of a shape, from the cache if it is there."""
        with self._lock:
            if shape in self._pinned:
                return self._pinned[shape]
            if shape in self._recent:
                self._recent.move_to_end(shape)
                return self._recent[shape]
        # Compile unlocked, so that another thread can go on using the shapes that are ready.
        model = MODELS[shape.model].module
        solver = BatchSolver(
            model.problem(shape.horizon), model.settings(self._method), workers=self._workers
        )
        solver.compile(solver_params(random_batch(shape.model, 1), shape)[0])
        with self._lock:
            self._recent[shape] = solver
            while len(self._recent) > self._capacity:
                self._recent.popitem(last=False)
        return solver


def solver_params(batch: Batch, shape: Shape) -> tuple[Any, np.ndarray]:
    """Cases of one shape as the solver takes them, and the offset (B, nx) to add to its states."""
    p = batch.params
    origin = np.zeros_like(p.start)
    if batch.model == "quadrotor":
        origin[:, :3] = _GRID * np.round(p.start[:, :3] / _GRID)
        # The filled slots go first, so that resizing cuts off only empty ones.
        order = np.argsort(p.obstacles.radius == 0, axis=1, kind="stable")
        cases = np.arange(len(batch))[:, None]
        obstacles = jax.tree.map(lambda a: _resize(a[cases, order], shape.slots), p.obstacles)
        center = (obstacles.center - origin[:, None, :3]) * (obstacles.radius[..., None] > 0)
        p = p._replace(
            start=p.start - origin,
            goal=p.goal - origin[:, :3],
            obstacles=obstacles._replace(center=center),
            floor=p.floor - origin[:, 2],
        )
    return jax.tree.map(lambda a: a if a.dtype == bool else a.astype(np.float32), p), origin


def _resize(values: np.ndarray, slots: int) -> np.ndarray:
    resized = np.zeros((len(values), slots, *values.shape[2:]), values.dtype)
    resized[:, : values.shape[1]] = values[:, :slots]
    return resized
