"""Solving batches: each case in its own shape, with a bounded cache of compiled shapes."""

import operator
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.models import flight_limits
from ucenter_ros.models.layout import Z
from ucenter_ros.planning.batch import (
    MODELS,
    Batch,
    Shape,
    at_rest,
    quadrotor_batch,
    resized,
    slots_for,
)
from ucenter_ros.planning.cautions import Cautions
from ucenter_ros.planning.faults import find_faults
from ucenter_ros.planning.plans import Plans
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.solver import BatchSolver, Status, explain
from ucenter_ros.solver.batch import BuiltInSolver

# The solver works in float32, which cannot hold a millimetre at map coordinates. So a flight is
# solved around the nearest point of a grid this wide, in metres.
_GRID = 64.0
_MISSED = (Status.INFEASIBLE, Status.ITERATION_LIMIT)


class Planner:
    """Solves batches of any size. Threads may share one.

    `workers` limits the cores or devices used. `capacity` bounds the shapes that stay compiled
    besides the pinned ones; the least recently used goes first.
    """

    def __init__(self, method: str = "auto", workers: int | None = None, capacity: int = 8) -> None:
        self._method, self.workers, self._capacity = method, workers, capacity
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
        explained: int = 0,
    ) -> Plans:
        """Plans for every case. `progress` hears how many more are done, and may raise to stop.

        With `least_slots`, cases with few obstacles share a larger shape: slower, but compiled.
        The first `explained` cases that miss a constraint get `details`, which takes a compilation.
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
            plans.put(cases, Plans.of(result._replace(x=result.x + origin[:, None])))
            plans.solve_seconds += time.perf_counter() - began
            for row in np.flatnonzero(np.isin(result.status, _MISSED)):
                if len(plans.details) < explained:
                    one = jax.tree.map(operator.itemgetter(row), (params, result))
                    plans.details[int(cases[row])] = _where(explain(solver.problem, *one))
        plans.warnings = _warnings(batch, plans)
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
        problem = (flight_limits if shape.box_slots else model).problem(shape.horizon)
        solver = BuiltInSolver(shape, problem, model.settings(self._method), self.workers)
        solver.compile(solver_params(_example(shape.model), shape)[0])
        with self._lock:
            self._recent[shape] = solver
            while len(self._recent) > self._capacity:
                self._recent.popitem(last=False)
        return solver


def pinned_shapes(settings: PlannerSettings) -> list[Shape]:
    """Those that the planner's node compiles at configure."""
    texts = settings.planner.shapes.split(",")
    try:
        listed = [Shape.parse(text) for text in texts if text.strip()]
    except InputError as error:
        raise InputError(f"planner.shapes: {error}") from error
    path = Shape("quadrotor", settings.plan.horizon, int(slots_for(settings.plan.obstacles)))
    return list(dict.fromkeys([*listed, path]))


def _where(explanation: str) -> str:
    """Without the advice that comes first, which is for those who state a problem in Python."""
    for status in _MISSED:
        explanation = explanation.removeprefix(f"{status.message}. ")
    return explanation[:1].lower() + explanation[1:]


def _warnings(batch: Batch, plans: Plans) -> list[str]:
    p, cautions = batch.params, Cautions()
    cautions.add_steps(plans.integration, plans.success)
    if batch.model == "quadrotor":
        limits = p.limits or flight_limits.Limits()
        floor = np.maximum(p.floor, limits.fence_min[..., Z])
        cautions.add(plans.x, plans.success, floor, limits.tilt)
    return cautions.lines(batch.horizon)


def _example(model: str) -> Batch:
    """A case with every part that a shape may need."""
    if model == "mars":
        return random_batch(model, 1)
    return quadrotor_batch(at_rest([[0, 0, 0]]), [[0, 0, 0]], limits=flight_limits.Limits())


def solver_params(batch: Batch, shape: Shape) -> tuple[Any, np.ndarray]:
    """Cases of one shape as the solver takes them, and the offset (B, nx) to add to its states."""
    p = batch.params
    origin = np.zeros_like(p.start)
    if batch.model == "quadrotor":
        origin[:, :3] = place = _GRID * np.round(p.start[:, :3] / _GRID)
        limits = boxes = None
        if shape.box_slots:
            low, high = p.limits.fence_min - place, p.limits.fence_max - place
            limits = p.limits._replace(fence_min=low, fence_max=high)
            boxes = _placed(p.boxes, p.boxes.size.any(axis=2), shape.box_slots, place)
        p = p._replace(
            start=p.start - origin,
            goal=p.goal - place,
            obstacles=_placed(p.obstacles, p.obstacles.radius != 0, shape.slots, place),
            floor=p.floor - place[:, 2],
            limits=limits,
            boxes=boxes,
        )
    return jax.tree.map(lambda a: a if a.dtype == bool else a.astype(np.float32), p), origin


def _placed(solids: Any, filled: np.ndarray, slots: int, origin: np.ndarray) -> Any:
    """Obstacles or boxes in so many slots, the filled ones first, as seen from the origins."""
    order = np.argsort(~filled, axis=1, kind="stable")
    cases = np.arange(len(filled))[:, None]
    solids, filled = jax.tree.map(lambda a: resized(a[cases, order], slots), (solids, filled))
    return solids._replace(center=(solids.center - origin[:, None]) * filled[..., None])
