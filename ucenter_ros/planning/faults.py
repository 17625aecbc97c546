"""What is wrong with a case before any solving, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from ucenter_ros.models import flight_limits
from ucenter_ros.models.layout import POSITION, RATES, VELOCITY
from ucenter_ros.models.quadrotor import Params
from ucenter_ros.planning.batch import MODELS, Batch
from ucenter_ros.solver import Status

# Wide enough for a quaternion typed with three decimals.
_UNIT_TOLERANCE = 0.01
# How deep a solved plan may cut into an obstacle, in metres.
_DEPTH_TOLERANCE = 1e-3
_LIMIT_TOLERANCE = 1e-3  # so that a state of a solved plan can be the start of the next
_FENCE_TOLERANCE = 5e-4  # m; a goal that is further outside cannot be met within the tolerance


class Fault(NamedTuple):
    """The status that a case gets, and the reason to show."""

    status: Status
    reason: str


def find_faults(batch: Batch) -> dict[int, Fault]:
    """The first fault of each case that has one, by the case's index."""
    faults: dict[int, Fault] = {}
    checks = [(Status.INVALID_INPUT, _invalid)]
    if batch.model == "quadrotor":
        checks.append((Status.INFEASIBLE, _blocked))
        if batch.params.limits is not None:
            checks.insert(1, (Status.INVALID_INPUT, _invalid_limits))
            checks.append((Status.INFEASIBLE, _beyond_limits))
    with np.errstate(all="ignore"):
        for status, check in checks:
            for wrong, reason in check(batch):
                for case in np.flatnonzero(wrong.reshape(len(batch), -1).any(axis=1)):
                    faults.setdefault(int(case), Fault(status, reason))
    return faults


def _invalid(batch: Batch) -> Iterator[tuple[np.ndarray, str]]:
    p = batch.params
    for path, values in jax.tree_util.tree_leaves_with_path(p):
        name = jax.tree_util.keystr(path).lstrip(".")
        if name.startswith("limits."):
            yield np.isnan(values), f"{name} holds a NaN"
        else:
            yield ~np.isfinite(values), f"{name} holds a NaN or an infinity"
        large = np.isfinite(values) & (np.abs(values) > np.finfo(np.float32).max)
        yield large, f"{name} is too large for float32"
    length = np.linalg.norm(p.start[:, MODELS[batch.model].attitude], axis=1)
    yield np.abs(length - 1) > _UNIT_TOLERANCE, "the start's quaternion is not of unit length"
    yield p.duration <= 0, "the duration is not positive"
    if batch.model == "mars":
        yield p.start[:, 0] <= 0, "the start's mass is not positive"
    else:
        yield p.obstacles.radius < 0, "an obstacle's radius is negative"
        yield p.margin < 0, "the margin is negative"
        for name, values in p.vehicle._asdict().items():
            yield values <= 0, f"vehicle.{name} is not positive"
        for name, values in p.weights._asdict().items():
            yield values < 0, f"weights.{name} is negative"


def _invalid_limits(batch: Batch) -> Iterator[tuple[np.ndarray, str]]:
    limits, size = batch.params.limits, batch.params.boxes.size
    for name in ("speed", "tilt", "body_rate"):
        yield getattr(limits, name) <= 0, f"limits.{name} is not positive"
    degrees = np.isfinite(limits.tilt) & (limits.tilt > flight_limits.MAX_TILT)
    yield degrees, "limits.tilt is above pi: it is in radians"
    yield limits.fence_min >= limits.fence_max, "limits.fence_min is not below limits.fence_max"
    yield size.any(axis=2) & (size <= 0).any(axis=2), "a side of a box is not positive"


def _blocked(batch: Batch) -> Iterator[tuple[np.ndarray, str]]:
    p = batch.params
    goal = _depth(p.goal, p)
    yield goal > _DEPTH_TOLERANCE, "the goal is inside an obstacle"
    # A start within a margin is no fault: the plan leaves the margin.
    yield _depth(p.start[:, POSITION], p) > _DEPTH_TOLERANCE, "the start is inside an obstacle"
    yield goal + p.margin > _DEPTH_TOLERANCE, "the goal is within an obstacle's margin"


def _beyond_limits(batch: Batch) -> Iterator[tuple[np.ndarray, str]]:
    p, limits = batch.params, batch.params.limits
    ends = (("start", p.start[:, POSITION], _LIMIT_TOLERANCE), ("goal", p.goal, _FENCE_TOLERANCE))
    for name, place, tolerance in ends:
        below, above = limits.fence_min - place, place - limits.fence_max
        yield below[:, 2] > tolerance, f"the {name} is below the floor"
        yield np.maximum(below, above) > tolerance, f"the {name} is outside the fence"
    at_start = {
        "speed": np.linalg.norm(p.start[:, VELOCITY], axis=1),
        "tilt": flight_limits.tilt(p.start),
        "body_rate": abs(p.start[:, RATES]),
    }
    for name, value in at_start.items():
        yield value > getattr(limits, name) + _LIMIT_TOLERANCE, f"the start is beyond limits.{name}"
    distance = np.linalg.norm(p.goal - p.start[:, POSITION], axis=1)
    yield (
        distance > limits.speed * p.duration,
        "the goal is further than limits.speed allows in this time: raise the duration",
    )


def _depth(points: np.ndarray, p: Params) -> np.ndarray:
    """How deep (B,) each case's point lies in its obstacles; negative outside them."""
    offset = points[:, None] - p.obstacles.center
    offset[p.obstacles.cylinder, 2] = 0.0
    depth = p.obstacles.radius - np.linalg.norm(offset, axis=-1)
    deepest = np.max(depth, axis=1, where=p.obstacles.radius > 0, initial=-np.inf)
    if p.boxes is None:
        return deepest
    depth = -flight_limits.distance_to_box(np, points[:, None], p.boxes)
    return np.maximum(deepest, depth.max(axis=1, where=p.boxes.size.any(axis=2), initial=-np.inf))
