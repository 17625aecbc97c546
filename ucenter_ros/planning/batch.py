"""A batch of problems as arrays, and the shapes that the solver is compiled for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from ucenter_ros.errors import InputError, nearest
from ucenter_ros.models import mars, quadrotor
from ucenter_ros.models.flight_limits import Boxes, Limits
from ucenter_ros.planning import fields

# Every slot costs time whether it is filled or not, and every slot count is another compilation.
SLOTS = (3, 8, 16, 32, 64)
MAX_OBSTACLES = SLOTS[-1]
MIN_HORIZON, MAX_HORIZON = 2, 500


class Model(NamedTuple):
    """A vehicle's module, its sizes, where its state keeps the attitude, and its defaults."""

    module: Any
    states: int
    controls: int
    attitude: slice
    horizon: int
    duration: float


MODELS = {
    "quadrotor": Model(quadrotor, 13, 4, slice(6, 10), horizon=40, duration=6.0),
    "mars": Model(mars, 14, 3, slice(7, 11), horizon=30, duration=5.0),
}


def find_model(name: object) -> Model:
    """The model of this name."""
    if not isinstance(name, str):
        raise InputError(f"model: expected {' or '.join(MODELS)}; got {fields.describe(name)}")
    if name not in MODELS:
        hint = nearest(name[:40].lower(), MODELS)
        raise InputError(f"model: unknown model {name[:40]!r}; {hint}")
    return MODELS[name]


def check_horizon(horizon: int) -> int:
    """The horizon, if it is within the limits."""
    if not MIN_HORIZON <= horizon <= MAX_HORIZON:
        raise InputError(f"horizon: {horizon} is outside {MIN_HORIZON} to {MAX_HORIZON} steps")
    return horizon


def check_obstacle_count(count: int, place: str, kind: str = "obstacles") -> None:
    """Refuse more obstacles in one problem than the largest shape holds."""
    if count > MAX_OBSTACLES:
        raise InputError(f"{place}: {count} {kind}; the limit is {MAX_OBSTACLES} per problem")


def slots_for(obstacles: ArrayLike) -> np.ndarray:
    """The fewest slots, out of SLOTS, that hold so many obstacles."""
    return np.asarray(SLOTS)[np.searchsorted(SLOTS, obstacles)]


class Shape(NamedTuple):
    """What a compiled solver is specific to. Everything else about a problem is data."""

    model: str
    horizon: int
    slots: int = 0
    box_slots: int = 0  # above 0 for a flight with limits or boxes

    def __str__(self) -> str:
        return "/".join(str(part) for part in self if part)

    @classmethod
    def parse(cls, text: str) -> "Shape":
        """Read 'mars/HORIZON', 'quadrotor/HORIZON/OBSTACLES', or that with '/BOXES' for limits."""
        if not re.fullmatch(r"quadrotor(/\d{1,9}){1,3}|mars/\d{1,9}", text.strip()):
            raise InputError(
                f"{text!r} is neither quadrotor/HORIZON/OBSTACLES[/BOXES] nor mars/HORIZON"
            )
        model, horizon, *counts = text.strip().split("/")
        if model == "quadrotor" and not counts:
            counts = ["0"]
        for count in counts:
            check_obstacle_count(int(count), text)
        slots = (int(slots_for(int(count))) for count in counts)
        return cls(model, check_horizon(int(horizon)), *slots)


@dataclass(frozen=True)
class Batch:
    """Problems of one model and horizon: the model's Params, with a leading B on every leaf.

    A quadrotor case's slots of radius or size 0 are empty, wherever they are. Its `limits` and
    `boxes` are both None, or both there.
    """

    model: str
    horizon: int
    params: Any

    def __len__(self) -> int:
        return len(self.params.start)

    def take(self, cases: np.ndarray | slice) -> "Batch":
        """Some of the cases."""
        return Batch(self.model, self.horizon, jax.tree.map(lambda a: a[cases], self.params))

    def obstacle_counts(self) -> np.ndarray:
        """How many obstacles each case has."""
        if self.model == "mars":
            return np.zeros(len(self), int)
        return np.count_nonzero(self.params.obstacles.radius, axis=1)

    def box_slots(self) -> np.ndarray:
        """How many slots for boxes each case takes: none unless it has a box or a limit."""
        if self.model == "mars" or self.params.limits is None:
            return np.zeros(len(self), int)
        boxes = np.count_nonzero(self.params.boxes.size.any(axis=2), axis=1)
        limited = np.isfinite(np.column_stack(self.params.limits)).any(axis=1)
        return slots_for(boxes) * (limited | (boxes > 0))

    def by_shape(self, least_slots: int = 0) -> dict[Shape, np.ndarray]:
        """The cases of each shape. A case's shape does not depend on the other cases."""
        slots = slots_for(self.obstacle_counts().clip(least_slots)) * (self.model == "quadrotor")
        pairs = np.column_stack([slots, self.box_slots()])
        return {
            Shape(self.model, self.horizon, *pair): np.flatnonzero((pairs == pair).all(axis=1))
            for pair in np.unique(pairs, axis=0).tolist()
        }


def at_rest(position: ArrayLike) -> np.ndarray:
    """The states (..., 13) of a quadrotor that hovers level at positions (..., 3)."""
    position = np.asarray(position, float)
    state = np.zeros((*position.shape[:-1], 13))
    state[..., :3], state[..., 6] = position, 1.0
    return state


def pack_obstacles(rows: np.ndarray, counts: Sequence[int] | np.ndarray) -> quadrotor.Obstacles:
    """Obstacles for a batch, from rows [x, y, z, radius, is_cylinder] listed case by case."""
    table = _in_slots(rows, counts, 5)
    return quadrotor.Obstacles(table[..., :3], table[..., 3], table[..., 4] != 0)


def pack_boxes(rows: np.ndarray, counts: Sequence[int] | np.ndarray) -> Boxes:
    """Boxes for a batch, from rows [x, y, z, length, width, height, yaw] listed case by case."""
    table = _in_slots(rows, counts, 7)
    return Boxes(table[..., :3], table[..., 3:6], table[..., 6])


def _in_slots(rows: np.ndarray, counts: Sequence[int] | np.ndarray, width: int) -> np.ndarray:
    counts = np.asarray(counts)
    table = np.zeros((len(counts), int(slots_for(counts.max())), width))
    table[np.arange(table.shape[1]) < counts[:, None]] = rows
    return table


def resized(values: np.ndarray, slots: int) -> np.ndarray:
    """An array (B, slots, ...) cut to this many slots, or filled up with empty ones."""
    result = np.zeros((len(values), slots, *values.shape[2:]), values.dtype)
    result[:, : values.shape[1]] = values[:, :slots]
    return result


def _per_case(value: Any, default: Any, count: int) -> np.ndarray:
    return np.broadcast_to(np.asarray(value, float), (count, *np.shape(default)))


def _group_per_case(group: Any, defaults: Any, count: int) -> Any:
    pairs = zip(defaults if group is None else group, defaults, strict=True)
    return type(defaults)(*(_per_case(value, default, count) for value, default in pairs))


def quadrotor_batch(
    start: ArrayLike,
    goal: ArrayLike,
    obstacles: quadrotor.Obstacles | None = None,
    *,
    horizon: int = MODELS["quadrotor"].horizon,
    duration: ArrayLike = MODELS["quadrotor"].duration,
    margin: ArrayLike = 0.0,
    vehicle: quadrotor.Vehicle | None = None,
    weights: quadrotor.Weights | None = None,
    floor: ArrayLike = quadrotor.NO_FLOOR,
    limits: Limits | None = None,
    boxes: Boxes | None = None,
) -> Batch:
    """Flights from states (B, 13) to goals (B, 3). Other values are shared, or one per case."""
    start = np.asarray(start, float)
    count = len(start)
    params = quadrotor.Params(
        start=start,
        goal=np.asarray(goal, float),
        obstacles=obstacles or pack_obstacles(np.zeros((0, 5)), [0] * count),
        duration=_per_case(duration, 0.0, count),
        margin=_per_case(margin, 0.0, count),
        vehicle=_group_per_case(vehicle, quadrotor.Vehicle(), count),
        weights=_group_per_case(weights, quadrotor.Weights(), count),
        floor=_per_case(floor, 0.0, count),
    )
    if limits is not None or boxes is not None:
        params = params._replace(
            limits=_group_per_case(limits, Limits(), count),
            boxes=boxes or pack_boxes(np.zeros((0, 7)), [0] * count),
        )
    return Batch("quadrotor", check_horizon(horizon), params)


def mars_batch(
    start: ArrayLike,
    *,
    horizon: int = MODELS["mars"].horizon,
    duration: ArrayLike = MODELS["mars"].duration,
) -> Batch:
    """Landings from states (B, 14). The duration is shared, or one per case."""
    start = np.asarray(start, float)
    params = mars.Params(start=start, duration=_per_case(duration, 0.0, len(start)))
    return Batch("mars", check_horizon(horizon), params)
