"""Problem files, in JSON or YAML.

A fault in the file's structure is an error that names its place. A NaN is not: it is a number
that went wrong upstream, and fails its own case alone.
"""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ucenter_ros.errors import InputError, nearest
from ucenter_ros.files import read_document
from ucenter_ros.models import quadrotor
from ucenter_ros.planning.batch import (
    Batch,
    at_rest,
    check_horizon,
    check_obstacle_count,
    find_model,
    mars_batch,
    pack_obstacles,
    quadrotor_batch,
)

MAX_CASES = 200_000
MAX_STEPS = 10_000_000  # cases times horizon, which bounds the memory that the plans take

_FLIGHT_OPTIONS = ("duration", "margin", "obstacles", "vehicle", "weights")
_SHAPES = ("sphere", "cylinder")


def read_problems(path: str | Path) -> Batch:
    """The batch in a problem file."""
    document = read_document(path)
    try:
        return parse_problems(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def parse_problems(document: Any) -> Batch:
    """The batch in the data of a problem file."""
    top = _mapping(document, "", ("model", "cases"), ("horizon", *_FLIGHT_OPTIONS))
    model = find_model(top["model"])
    horizon = check_horizon(_whole(top.get("horizon", model.horizon), "horizon"))
    cases = _list(top["cases"], "cases")
    limit = min(MAX_CASES, MAX_STEPS // horizon)
    if not 0 < len(cases) <= limit:
        raise InputError(f"cases: {len(cases)} given; a file holds 1 to {limit} at this horizon")
    read = _flights if top["model"] == "quadrotor" else _landings
    return read(top, horizon, _options(top, "", {"duration": model.duration}, shared=True))


def problems_document(batch: Batch) -> dict[str, Any]:
    """The starts, goals and obstacles of a batch of one duration, as a problem file's data."""
    p = batch.params
    cases: list[dict[str, Any]] = [{"start": start} for start in p.start.tolist()]
    if batch.model == "quadrotor":
        columns = (values.tolist() for values in (p.goal, *p.obstacles))
        for case, goal, *obstacles in zip(cases, *columns, strict=True):
            case["goal"] = goal
            case["obstacles"] = [
                {"shape": _SHAPES[cylinder], "center": center, "radius": radius}
                for center, radius, cylinder in zip(*obstacles, strict=True)
                if radius
            ]
    duration = float(p.duration[0])
    return {"model": batch.model, "horizon": batch.horizon, "duration": duration, "cases": cases}


def _landings(top: dict[str, Any], horizon: int, shared: dict[str, Any]) -> Batch:
    _mapping(top, "", ("model", "cases"), ("horizon", "duration"))
    starts, durations = [], []
    for index, entry in enumerate(top["cases"]):
        place = f"cases[{index}]"
        case = _mapping(entry, place, ("start",), ("duration",))
        starts.append(_numbers(case["start"], f"{place}.start", 14))
        durations.append(_options(case, f"{place}.", shared)["duration"])
    return mars_batch(starts, horizon=horizon, duration=durations)


def _flights(top: dict[str, Any], horizon: int, shared: dict[str, Any]) -> Batch:
    starts, goals, options = [], [], []
    for index, entry in enumerate(top["cases"]):
        place = f"cases[{index}]"
        case = _mapping(entry, place, ("start", "goal"), _FLIGHT_OPTIONS)
        start = _numbers(case["start"], f"{place}.start", 3, 13)
        starts.append(at_rest(start) if len(start) == 3 else np.array(start))
        goals.append(_numbers(case["goal"], f"{place}.goal", 3))
        options.append(_options(case, f"{place}.", shared))

    def column(key: str, default: Any) -> list[Any]:
        return [option.get(key, default) for option in options]

    def group(key: str, defaults: Any) -> Any:
        columns = (column(f"{key}.{name}", value) for name, value in defaults._asdict().items())
        return type(defaults)(*columns)

    obstacles = column("obstacles", [])
    rows = np.array([row for rows in obstacles for row in rows]).reshape(-1, 5)
    return quadrotor_batch(
        starts,
        goals,
        pack_obstacles(rows, [len(rows) for rows in obstacles]),
        horizon=horizon,
        duration=column("duration", None),
        margin=column("margin", 0.0),
        vehicle=group("vehicle", quadrotor.Vehicle()),
        weights=group("weights", quadrotor.Weights()),
    )


def _options(
    entry: dict[str, Any], prefix: str, inherited: dict[str, Any], shared: bool = False
) -> dict[str, Any]:
    """The optional values of the file or of a case. Obstacles add up; the rest override."""
    options = dict(inherited)
    for key, positive in (("duration", True), ("margin", False)):
        if key in entry:
            options[key] = _amount(entry[key], prefix + key, positive, shared)
    for key, defaults in (("vehicle", quadrotor.Vehicle()), ("weights", quadrotor.Weights())):
        given = {} if entry.get(key) is None else entry[key]
        for name, value in _mapping(given, prefix + key, (), defaults._fields).items():
            place, positive = f"{prefix}{key}.{name}", key == "vehicle"
            if np.ndim(getattr(defaults, name)):
                amounts = [_amount(v, place, positive, shared) for v in _numbers(value, place, 3)]
                options[f"{key}.{name}"] = amounts
            else:
                options[f"{key}.{name}"] = _amount(value, place, positive, shared)
    if entry.get("obstacles") is not None:
        place, before = prefix + "obstacles", inherited.get("obstacles", [])
        listed = _list(entry["obstacles"], place)
        check_obstacle_count(len(before) + len(listed), place)
        own = [_obstacle(item, f"{place}[{i}]", shared) for i, item in enumerate(listed)]
        options["obstacles"] = before + own
    return options


def _obstacle(entry: Any, place: str, shared: bool) -> list[float]:
    obstacle = _mapping(entry, place, ("center", "radius"), ("shape",))
    shape = obstacle.get("shape", "sphere")
    if shape not in _SHAPES:
        hint = nearest(shape, _SHAPES) if isinstance(shape, str) else "expected sphere or cylinder"
        raise InputError(f"{place}.shape: {_describe(shape)} is not a known shape; {hint}")
    sizes = (2, 3) if shape == "cylinder" else (3,)
    center = [*_numbers(obstacle["center"], f"{place}.center", *sizes), 0.0][:3]
    radius = _amount(obstacle["radius"], f"{place}.radius", True, shared)
    return [*center, radius, shape == "cylinder"]


def _mapping(
    value: Any, place: str, required: Collection[str], optional: Collection[str]
) -> dict[str, Any]:
    prefix = f"{place}: " if place else ""
    known = [*required, *optional]
    if not isinstance(value, dict):
        keys = ", ".join(required or optional)
        raise InputError(f"{prefix}expected a mapping with {keys}; got {_describe(value)}")
    for key in value:
        if key not in known:
            raise InputError(f"{prefix}unknown key {key!r:.60}; {nearest(str(key).lower(), known)}")
    for key in required:
        if key not in value:
            raise InputError(f"{prefix}the key '{key}' is missing")
    return value


def _list(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{place}: expected a list; got {_describe(value)}")
    return value


def _numbers(value: Any, place: str, *sizes: int) -> list[float]:
    if not isinstance(value, list) or len(value) not in sizes:
        expected = " or ".join(map(str, sizes))
        raise InputError(f"{place}: expected a list of {expected} numbers; got {_describe(value)}")
    return [v if type(v) is float else _number(v, f"{place}[{i}]") for i, v in enumerate(value)]


def _number(value: Any, place: str) -> float:
    # YAML spells NaN `.nan`, and so reads the `nan` and `NaN` that programs print as text.
    if isinstance(value, str) and value.lower() == "nan":
        return math.nan
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{place}: expected a number; got {_describe(value)}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{place}: the number is too large") from None


def _amount(value: Any, place: str, positive: bool, shared: bool) -> float:
    """A number that cannot be negative. One that all cases share must be finite too."""
    number = _number(value, place)
    if number < 0 or (positive and number == 0) or (shared and not math.isfinite(number)):
        allowed = "above 0" if positive else "0 or more"
        raise InputError(f"{place}: expected a finite number, {allowed}; got {number:g}")
    return number


def _whole(value: Any, place: str) -> int:
    number = _number(value, place)
    if not number.is_integer():
        raise InputError(f"{place}: expected a whole number; got {number:g}")
    return int(number)


def _describe(value: Any) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, str):
        return f"the text {value!r:.60}"
    return "nothing" if value is None else f"{value!s:.60}"
