"""What a problem file may say of a flight besides its ends: solids, vehicle, weights and limits."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ucenter_ros.errors import InputError, nearest
from ucenter_ros.models import quadrotor
from ucenter_ros.models.flight_limits import MAX_TILT, Limits
from ucenter_ros.planning import fields
from ucenter_ros.planning.batch import (
    Batch,
    at_rest,
    check_obstacle_count,
    pack_boxes,
    pack_obstacles,
    quadrotor_batch,
)
from ucenter_ros.planning.controller_file import ControllerFiles

OPTIONS = ("duration", "margin", "floor", "obstacles", "vehicle", "weights", "limits")
SHAPES = ("sphere", "cylinder", "box")
_CORNERS = ("fence_min", "fence_max")
_GROUPS: dict[str, Any] = {
    "vehicle": quadrotor.Vehicle(),
    "weights": quadrotor.Weights(),
    "limits": Limits(),
}

Options = dict[str, Any]  # by dotted name, such as vehicle.mass


class Scene(NamedTuple):
    """The solids of a case, as the rows that `pack_obstacles` and `pack_boxes` take."""

    round: Sequence[list[float]] = ()
    boxes: Sequence[list[float]] = ()


_EMPTY = Scene()


class Flight(NamedTuple):
    """One case, read. Cases with no options of their own share the file's."""

    start: list[float]
    goal: list[float]
    options: Options


class FlightReader:
    """Reads the parts of one document. A part that aliases repeat is read once."""

    def __init__(self, controllers: ControllerFiles | None = None) -> None:
        self._controllers = controllers or ControllerFiles(Path())
        self._read: dict[tuple[str, int], tuple[Any, Any]] = {}

    def case(self, entry: dict[str, Any], prefix: str, inherited: Options) -> Flight:
        """The flight of a mapping whose keys are known."""
        start = fields.numbers(entry["start"], f"{prefix}start", 3, 13)
        goal = fields.numbers(entry["goal"], f"{prefix}goal", 3)
        return Flight(start, goal, self.options(entry, prefix, inherited))

    def options(
        self, entry: dict[str, Any], prefix: str, inherited: Options, shared: bool = False
    ) -> Options:
        """The optional values of the file or of a case. Obstacles add up; the rest override."""
        own: Options = {}
        for key, positive in (("duration", True), ("margin", False)):
            if key in entry:
                own[key] = fields.amount(entry[key], prefix + key, positive, shared)
        if "floor" in entry:
            own["floor"] = _bound(entry["floor"], f"{prefix}floor", -math.inf, shared)
        for key in _GROUPS:
            if entry.get(key) is not None:
                own |= self._once(key, entry[key], self._group, key, prefix + key, shared)
        if entry.get("obstacles") is not None:
            before, place = inherited.get("scene", _EMPTY), f"{prefix}obstacles"
            own["scene"] = self._once(
                f"obstacles {shared}", entry["obstacles"], _scene, before, place, shared
            )
        options = inherited | own if own else inherited
        if shared:
            _check_fence(options, prefix)
        return options

    def _once(self, key: str, value: Any, read: Callable[..., Any], *more: Any) -> Any:
        if (key, id(value)) not in self._read:
            self._read[key, id(value)] = read(value, *more), value  # which keeps its id its own
        return self._read[key, id(value)][0]

    def _group(self, given: Any, key: str, place: str, shared: bool) -> Options:
        if isinstance(given, str) and key != "weights":
            given = self._controllers.values(given, place)[key]
        options, defaults = {}, _GROUPS[key]
        for name, value in fields.mapping(given, place, (), defaults._fields).items():
            where, positive = f"{place}.{name}", key == "vehicle"
            if key == "limits":
                value = _limit(name, value, where, shared)
            elif isinstance(getattr(defaults, name), np.ndarray):
                each = fields.numbers(value, where, 3)
                value = [fields.amount(v, where, positive, shared) for v in each]
            else:
                value = fields.amount(value, where, positive, shared)
            options[f"{key}.{name}"] = value
        return options


def flights_batch(flights: Sequence[Flight], horizon: int) -> Batch:
    """The batch of these cases."""
    options, which = _distinct([flight.options for flight in flights])

    def column(key: str, default: Any) -> np.ndarray:
        return np.array([option.get(key, default) for option in options], float)[which]

    def group(key: str) -> Any:
        defaults = _GROUPS[key]._asdict()
        return type(_GROUPS[key])(*(column(f"{key}.{name}", defaults[name]) for name in defaults))

    scenes, which_scene = _distinct([option.get("scene", _EMPTY) for option in options])

    def solids(pack: Callable[..., Any], rows: list[Sequence[list[float]]], width: int) -> Any:
        table = np.array([row for each in rows for row in each]).reshape(-1, width)
        return jax.tree.map(lambda a: a[which_scene[which]], pack(table, list(map(len, rows))))

    limits = group("limits")
    limits.fence_min[:, 2] = np.maximum(limits.fence_min[:, 2], column("floor", -math.inf))
    has_boxes = any(scene.boxes for scene in scenes)
    limited = any(key == "floor" or key.startswith("limits.") for each in options for key in each)
    level = at_rest([0, 0, 0]).tolist()
    return quadrotor_batch(
        [flight.start + level[len(flight.start) :] for flight in flights],
        [flight.goal for flight in flights],
        solids(pack_obstacles, [scene.round for scene in scenes], 5),
        horizon=horizon,
        duration=column("duration", None),
        margin=column("margin", 0.0),
        vehicle=group("vehicle"),
        weights=group("weights"),
        limits=limits if limited else None,
        boxes=solids(pack_boxes, [scene.boxes for scene in scenes], 7) if has_boxes else None,
    )


def _distinct(items: list[Any]) -> tuple[list[Any], np.ndarray]:
    """The objects of a list once each, and for each item its place among them."""
    _, first, which = np.unique(list(map(id, items)), return_index=True, return_inverse=True)
    return [items[index] for index in first], which


def _bound(value: Any, place: str, none: float, shared: bool) -> float:
    """A limit. Nothing, or `none`, lifts it."""
    found = none if value is None else fields.number(value, place)
    if found == -none or (shared and math.isnan(found)):
        raise InputError(f"{place}: expected a number, or {none:g} for no limit; got {found:g}")
    return found


def _limit(name: str, value: Any, place: str, shared: bool) -> float | list[float]:
    default = getattr(_GROUPS["limits"], name)
    if isinstance(default, np.ndarray):
        if value is None or (name == "body_rate" and not isinstance(value, list)):
            value = [value] * 3
        if not isinstance(value, list) or len(value) != 3:
            raise InputError(f"{place}: expected a list of 3 numbers; got {fields.describe(value)}")
        found = [_bound(v, f"{place}[{i}]", default[i], shared) for i, v in enumerate(value)]
    else:
        found = [_bound(value, place, default, shared)]
    if not name.startswith("fence") and min(found) <= 0:
        raise InputError(f"{place}: expected a number above 0; got {min(found):g}")
    if name == "tilt" and MAX_TILT < found[0] < math.inf:
        radians = f"{found[0]:g} degrees are {math.radians(found[0]):.2f}"
        raise InputError(f"{place}: expected radians, up to pi; {radians}")
    return found if isinstance(default, np.ndarray) else found[0]


def _check_fence(options: Options, prefix: str) -> None:
    low, high = (options.get(f"limits.{name}", getattr(Limits(), name)) for name in _CORNERS)
    if np.greater_equal(low, high).any():
        raise InputError(f"{prefix}limits.fence_min: it must be below fence_max on every axis")
    if options.get("floor", -math.inf) >= high[2]:
        raise InputError(f"{prefix}floor: it must be below the z of limits.fence_max")


def _scene(given: Any, before: Scene, place: str, shared: bool) -> Scene:
    round_, boxes = list(before.round), list(before.boxes)
    entries = fields.listed(given, place)
    more_boxes = sum(isinstance(entry, dict) and entry.get("shape") == "box" for entry in entries)
    check_obstacle_count(len(round_) + len(entries) - more_boxes, place)
    check_obstacle_count(len(boxes) + more_boxes, place, "boxes")
    for index, entry in enumerate(entries):
        where = f"{place}[{index}]"
        shape = entry.get("shape", "sphere") if isinstance(entry, dict) else "sphere"
        if shape not in SHAPES:
            hint = nearest(shape[:60].lower() if isinstance(shape, str) else "", SHAPES)
            raise InputError(
                f"{where}.shape: {fields.describe(shape)} is not a known shape; {hint}"
            )
        if shape == "box":
            boxes.append(_box(entry, where, shared))
        else:
            round_.append(_round(entry, where, shape == "cylinder", shared))
    return Scene(round_, boxes)


def _round(entry: Any, place: str, cylinder: bool, shared: bool) -> list[float]:
    if isinstance(entry, dict) and "size" in entry:
        raise InputError(f"{place}: only a box has a size; add 'shape: box'")
    obstacle = fields.mapping(entry, place, ("center", "radius"), ("shape",))
    sizes = (2, 3) if cylinder else (3,)
    center = [*fields.numbers(obstacle["center"], f"{place}.center", *sizes), 0.0][:3]
    return [*center, fields.amount(obstacle["radius"], f"{place}.radius", True, shared), cylinder]


def _box(entry: Any, place: str, shared: bool) -> list[float]:
    box = fields.mapping(entry, place, ("center", "size"), ("shape", "yaw"))
    sides = fields.numbers(box["size"], f"{place}.size", 3)
    return [
        *fields.numbers(box["center"], f"{place}.center", 3),
        *(fields.amount(side, f"{place}.size", True, shared) for side in sides),
        fields.number(box.get("yaw", 0.0), f"{place}.yaw"),
    ]
