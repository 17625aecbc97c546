"""ucenter_interfaces/PlanBatch: its flat arrays to and from batches and plans."""

import array
import ctypes
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucenter_ros.errors import InputError
from ucenter_ros.models import quadrotor
from ucenter_ros.planning.batch import (
    MODELS,
    Batch,
    at_rest,
    check_horizon,
    check_obstacle_count,
    find_model,
    mars_batch,
    pack_obstacles,
    quadrotor_batch,
)
from ucenter_ros.planning.plans import RESIDUALS, Plans

MAX_PROBLEMS = 20_000
MAX_STEPS = 800_000  # problems times horizon, which bounds a response at about 110 MB

_KINDS = ("sphere", "cylinder")
_FLIGHT_ONLY = ("goals", "margin", "spheres", "cylinders", "own_spheres", "own_cylinders")


def service_type() -> Any:
    """The PlanBatch class, from a sourced workspace or from this virtual environment."""
    try:
        from ucenter_interfaces.srv import PlanBatch
    except ModuleNotFoundError as error:
        raise InputError(
            "ucenter_interfaces is not built: run `make setup`, or in a workspace "
            "`colcon build --base-paths src/ucenter_ros src/ucenter_ros/interfaces`"
        ) from error
    # ROS opens type support by bare name, and a sourced ROS does not search the environment.
    if Path(sys.modules[PlanBatch.__module__].__file__ or "").is_relative_to(sys.prefix):
        for library in Path(sys.prefix).glob("lib/libucenter_interfaces__*typesupport*_c.so"):
            ctypes.CDLL(str(library))
    return PlanBatch


def put_arrays(message: Any, **fields: ArrayLike) -> None:
    """Fill sequence fields by copying memory. Given a list, rclpy checks every element."""
    for name, values in fields.items():
        code = getattr(message, name).typecode
        setattr(message, name, array.array(code, np.asarray(values, code).tobytes()))


def check_size(count: int, horizon: int) -> None:
    """Refuse a request that is empty, or whose answer would be too large."""
    limit = min(MAX_PROBLEMS, MAX_STEPS // check_horizon(horizon))
    if count == 0:
        raise InputError("the request holds no problem: give starts, and goals for the quadrotor")
    if count > limit:
        raise InputError(f"{count} problems; the limit is {limit} at a horizon of {horizon}")


def read_request(request: Any, vehicle: quadrotor.Vehicle, weights: quadrotor.Weights) -> Batch:
    """The batch of a request. Only a fault that concerns all of its problems raises."""
    name = request.model or "quadrotor"
    model = find_model(name)
    horizon, duration = request.horizon or model.horizon, request.duration or model.duration
    for field in ("duration", "margin"):
        if not 0 <= (value := getattr(request, field)) < np.inf:
            raise InputError(f"{field}: {value} is not a finite number, 0 or more")
    if name == "mars":
        for field in _FLIGHT_ONLY:
            if getattr(request, field):
                raise InputError(f"{field}: a Mars problem has none")
        starts = _rows(request, "starts", model.states)
        check_size(len(starts), horizon)
        return mars_batch(starts, horizon=horizon, duration=duration)

    goals, starts = _rows(request, "goals", 3), np.asarray(request.starts)
    count = len(goals)
    check_size(count, horizon)
    if len(starts) not in (3 * count, model.states * count):
        raise InputError(
            f"starts: {len(starts)} numbers, but {count} goals need {3 * count} (positions) "
            f"or {model.states * count} (states)"
        )
    starts = starts.reshape(count, -1)
    return quadrotor_batch(
        at_rest(starts) if starts.shape[1] == 3 else starts,
        goals,
        _obstacles(request, count),
        horizon=horizon,
        duration=duration,
        margin=request.margin,
        vehicle=vehicle,
        weights=weights,
    )


def _rows(request: Any, field: str, width: int) -> np.ndarray:
    values = np.asarray(getattr(request, field), float)
    if len(values) % width:
        raise InputError(f"{field}: {len(values)} numbers is not a multiple of {width}")
    return values.reshape(-1, width)


def _obstacles(request: Any, count: int) -> quadrotor.Obstacles:
    """Each problem's shared spheres and cylinders, then its own."""
    shared = [_rows(request, f"{kind}s", 4) for kind in _KINDS]
    own = [_rows(request, f"own_{kind}s", 4) for kind in _KINDS]
    counts = [np.full(count, len(rows)) for rows in shared]
    for kind, rows, common in zip(_KINDS, own, shared, strict=True):
        if not np.isfinite(common).all() or (common[:, 3] < 0).any():
            raise InputError(f"{kind}s: a value is not finite, or a radius is negative")
        field = f"own_{kind}_counts"
        given = np.asarray(getattr(request, field) or [0] * count, np.int64)
        if len(given) != count:
            raise InputError(f"{field}: {len(given)} counts for {count} problems")
        if given.sum() != len(rows):
            raise InputError(f"{field}: they add up to {given.sum()}, not to the {len(rows)} given")
        counts.append(given)
    total = np.sum(counts, axis=0)
    check_obstacle_count(int(total.max()), f"problem {total.argmax()}")

    parts = [np.tile(rows, (count, 1)) for rows in shared] + own
    cylinder = np.repeat([0.0, 1.0, 0.0, 1.0], [len(part) for part in parts])
    table = np.column_stack([np.concatenate(parts), cylinder])
    owner = np.concatenate([np.repeat(np.arange(count), each) for each in counts])
    order = np.argsort(owner, kind="stable")
    order = order[table[order, 3] != 0]  # a radius of 0 is padding
    return pack_obstacles(table[order], np.bincount(owner[order], minlength=count))


def fill_response(response: Any, batch: Batch, plans: Plans) -> Any:
    """Put the plans into a response, and return it."""
    response.accepted, response.message = True, plans.summary()
    response.horizon = batch.horizon
    response.dt = float(batch.params.duration[0]) / batch.horizon
    response.solve_seconds = plans.solve_seconds
    rejected = sorted(plans.reasons)
    response.reasons = [plans.reasons[case] for case in rejected]
    arrays = plans.arrays()
    del arrays["success"]
    put_arrays(response, rejected=rejected, **arrays)
    return response


def read_response(response: Any, model: str) -> Plans:
    """The plans in a response, as views of its memory. A refusal raises its reason."""
    if not response.accepted:
        raise InputError(f"the planner refused the request: {response.message}")
    count = len(response.status)
    return Plans(
        x=np.asarray(response.x).reshape(count, -1, MODELS[model].states),
        u=np.asarray(response.u).reshape(count, -1, MODELS[model].controls),
        status=np.asarray(response.status),
        cost=np.asarray(response.cost),
        iterations=np.asarray(response.iterations),
        residuals=np.asarray(response.residuals).reshape(count, len(RESIDUALS)),
        solve_seconds=response.solve_seconds,
        reasons=dict(zip(response.rejected, response.reasons, strict=True)),
    )
