"""What is wrong with a case before any solving, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from ucenter_ros.models.quadrotor import Obstacles
from ucenter_ros.planning.batch import MODELS, Batch
from ucenter_ros.solver import Status

# Wide enough for a quaternion typed with three decimals.
_UNIT_TOLERANCE = 0.01
# How deep a solved plan may cut into an obstacle, in metres.
_DEPTH_TOLERANCE = 1e-3


class Fault(NamedTuple):
    """The status that a case gets, and the reason to show."""

    status: Status
    reason: str


def find_faults(batch: Batch) -> dict[int, Fault]:
    """The first fault of each case that has one, by the case's index."""
    faults: dict[int, Fault] = {}
    with np.errstate(all="ignore"):
        for status, check in ((Status.INVALID_INPUT, _invalid), (Status.INFEASIBLE, _blocked)):
            for wrong, reason in check(batch):
                for case in np.flatnonzero(wrong.reshape(len(batch), -1).any(axis=1)):
                    faults.setdefault(int(case), Fault(status, reason))
    return faults


def _invalid(batch: Batch) -> Iterator[tuple[np.ndarray, str]]:
    p = batch.params
    for path, values in jax.tree_util.tree_leaves_with_path(p):
        name = jax.tree_util.keystr(path).lstrip(".")
        yield ~np.isfinite(values), f"{name} holds a NaN or an infinity"
        yield np.abs(values) > np.finfo(np.float32).max, f"{name} is too large for float32"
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


def _blocked(batch: Batch) -> Iterator[tuple[np.ndarray, str]]:
    if batch.model != "quadrotor":
        return
    p = batch.params
    goal = _depth(p.goal, p.obstacles)
    yield goal > _DEPTH_TOLERANCE, "the goal is inside an obstacle"
    # A start within a margin is no fault: the plan leaves the margin.
    yield _depth(p.start[:, :3], p.obstacles) > _DEPTH_TOLERANCE, "the start is inside an obstacle"
    yield goal + p.margin[:, None] > _DEPTH_TOLERANCE, "the goal is within an obstacle's margin"


def _depth(points: np.ndarray, obstacles: Obstacles) -> np.ndarray:
    """How deep (B, slots) each case's point lies in each of its obstacles."""
    offset = points[:, None] - obstacles.center
    offset[obstacles.cylinder, 2] = 0.0
    depth = obstacles.radius - np.linalg.norm(offset, axis=-1)
    return np.where(obstacles.radius > 0, depth, -np.inf)
