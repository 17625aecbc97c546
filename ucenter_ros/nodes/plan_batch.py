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
from ucenter_ros.models.flight_limits import Limits
from ucenter_ros.models.layout import Z
from ucenter_ros.planning.batch import (
    MODELS,
    Batch,
    at_rest,
    check_horizon,
    check_obstacle_count,
    find_model,
    mars_batch,
    pack_boxes,
    pack_obstacles,
    quadrotor_batch,
)
from ucenter_ros.planning.plans import RESIDUALS, Plans

MAX_PROBLEMS = 20_000
MAX_STEPS = 800_000  # problems times horizon, which bounds a response at about 110 MB

# The request's field for each of the model's limits.
LIMIT_FIELDS = Limits("max_speed", "max_tilt", "max_body_rate", "fence_min", "fence_max")
# The field of each kind of solid, and how many numbers one takes.
SOLIDS = {"sphere": ("spheres", 4), "cylinder": ("cylinders", 4), "box": ("boxes", 7)}

_FLIGHT_ONLY = (
    *("goals", "margin", "floor", "vehicle", "node_limits", *LIMIT_FIELDS),
    *(own + field for own in ("", "own_") for field, _ in SOLIDS.values()),
)
_REBUILD = (
    "run `make setup`, or in a workspace "
    "`colcon build --base-paths src/ucenter_ros src/ucenter_ros/interfaces`"
)
_SIZES = slice(3, 6)  # of a box's row; and of a round solid's, which ends with its radius


def service_type() -> Any:
    """The PlanBatch class, from a sourced workspace or from this virtual environment."""
    try:
        from ucenter_interfaces.srv import PlanBatch
    except ModuleNotFoundError as error:
        raise InputError(f"ucenter_interfaces is not built: {_REBUILD}") from error
    if "node_limits" not in PlanBatch.Request.get_fields_and_field_types():
        raise InputError(f"ucenter_interfaces was built from an earlier release: {_REBUILD}")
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


def read_request(
    request: Any,
    vehicle: quadrotor.Vehicle,
    weights: quadrotor.Weights,
    limits: Limits | None = None,
) -> Batch:
    """The batch of a request, at a node with these values.

    Only a fault that concerns all of its problems raises.
    """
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
    rows, kinds, counts = _solids(request, count, "sphere", "cylinder")
    boxes, _, box_counts = _solids(request, count, "box")
    if (given := _each(request, "vehicle", 8, count)) is not None:
        vehicle = quadrotor.Vehicle(given[:, 0], given[:, 1:4], given[:, 4], given[:, 5:])
    return quadrotor_batch(
        at_rest(starts) if starts.shape[1] == 3 else starts,
        goals,
        pack_obstacles(np.column_stack([rows, kinds]), counts),
        horizon=horizon,
        duration=duration,
        margin=request.margin,
        vehicle=vehicle,
        weights=weights,
        limits=_limits(request, count, limits if request.node_limits else None),
        boxes=pack_boxes(boxes, box_counts) if len(boxes) else None,
    )


def _rows(request: Any, field: str, width: int) -> np.ndarray:
    values = np.asarray(getattr(request, field), float)
    if len(values) % width:
        raise InputError(f"{field}: {len(values)} numbers is not a multiple of {width}")
    return values.reshape(-1, width)


def _each(request: Any, field: str, width: int, count: int) -> np.ndarray | None:
    """The rows (B, width) of a field that is empty, shared, or given for each problem."""
    values = np.asarray(getattr(request, field), float)
    if len(values) not in (0, width, width * count):
        raise InputError(
            f"{field}: {len(values)} numbers; give none, {width} for all problems, "
            f"or {width} for each"
        )
    return np.broadcast_to(values.reshape(-1, width), (count, width)) if len(values) else None


def _limits(request: Any, count: int, usual: Limits | None) -> Limits | None:
    given = {}
    for name, field, none in zip(Limits._fields, LIMIT_FIELDS, Limits(), strict=True):
        if (rows := _each(request, field, np.size(none), count)) is not None:
            given[name] = rows.reshape(count, *np.shape(none))
    floor = _each(request, "floor", 1, count)
    if not given and usual is None and floor is None:
        return None
    limits = (usual or Limits())._replace(**given)
    if floor is not None:
        low = np.array(np.broadcast_to(limits.fence_min, (count, 3)))
        low[:, Z] = np.maximum(low[:, Z], floor[:, 0])
        limits = limits._replace(fence_min=low)
    return limits


def _solids(request: Any, count: int, *kinds: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each problem's shared solids, then its own: the rows, their kinds, and each one's count."""
    shared, own, counts = [], [], []
    for kind in kinds:
        field, width = SOLIDS[kind]
        shared.append(_rows(request, field, width))
        if not np.isfinite(shared[-1]).all() or (shared[-1][:, _SIZES] < 0).any():
            size = "side" if kind == "box" else "radius"
            raise InputError(f"{field}: a value is not finite, or a {size} is negative")
        own.append(_rows(request, f"own_{field}", width))
        counts.append(_counts(request, f"own_{kind}_counts", count, len(own[-1])))
    counts = [np.full(count, len(rows)) for rows in shared] + counts
    total = np.sum(counts, axis=0)
    what = "boxes" if "box" in kinds else "obstacles"
    check_obstacle_count(int(total.max()), f"problem {total.argmax()}", what)

    parts = [np.tile(rows, (count, 1)) for rows in shared] + own
    table = np.concatenate(parts)
    which = np.repeat(2 * list(range(len(kinds))), [len(part) for part in parts])
    owner = np.concatenate([np.repeat(np.arange(count), each) for each in counts])
    order = np.argsort(owner, kind="stable")
    order = order[table[order, _SIZES].any(axis=1)]  # a size of 0 is padding
    return table[order], which[order], np.bincount(owner[order], minlength=count)


def _counts(request: Any, field: str, problems: int, rows: int) -> np.ndarray:
    given = np.asarray(getattr(request, field) or [0] * problems, np.int64)
    if len(given) != problems:
        raise InputError(f"{field}: {len(given)} counts for {problems} problems")
    if given.sum() != rows:
        raise InputError(f"{field}: they add up to {given.sum()}, not to the {rows} given")
    return given


def fill_response(response: Any, batch: Batch, plans: Plans) -> Any:
    """Put the plans into a response, and return it."""
    response.accepted, response.message = True, plans.summary()
    response.horizon = batch.horizon
    response.dt = float(batch.params.duration[0]) / batch.horizon
    response.solve_seconds = plans.solve_seconds
    response.warnings = plans.warnings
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
        warnings=list(response.warnings),
        stationarity=np.asarray(response.stationarity),
        integration=np.asarray(response.integration),
    )
