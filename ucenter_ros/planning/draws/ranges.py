"""A file of ranges: one case of a problem file, in which any value may be {min, max}.

Case i depends on the ranges, the seed and i, and nothing else.
"""

import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ucenter_ros import yaml_data
from ucenter_ros.errors import InputError
from ucenter_ros.files import read_document
from ucenter_ros.planning import fields
from ucenter_ros.planning.batch import MAX_OBSTACLES, MODELS, Batch, check_horizon, find_model
from ucenter_ros.planning.controller_file import CONTROLLER, ControllerFiles, controller_values
from ucenter_ros.planning.faults import find_faults
from ucenter_ros.planning.flight_options import OPTIONS
from ucenter_ros.planning.problem_file import parse_problems

MAX_BYTES, MAX_VALUES = 2**20, 100_000
ATTEMPTS = 100  # draws of one case, until it has no fault such as a goal inside an obstacle
_TRIAL = 8  # cases of which one must be sound, or the ranges are refused
_ENDS = ("start", "goal")
_DEEPEST = 4  # levels of a case, as in obstacles[0].center[0]

Ranges = dict[str, Any]
Share = Callable[[], float]  # gives where in its range the next value lies, from 0 to 1


def read_ranges(
    path: str | Path, params: str | Path | None = None, node: str = CONTROLLER, **changes: Any
) -> Ranges:
    """The checked ranges of a file, as JSON can hold them, and with no other file needed.

    `params` is as for `read_problems`. `changes` that are not None replace the file's values.
    """
    defaults = controller_values(params, node)
    document = read_document(path, MAX_BYTES, lambda t: yaml_data.load(t, max_values=MAX_VALUES))
    try:
        if isinstance(document, dict) and "cases" in document:
            raise InputError("it lists cases, as for `ucenter plan`; give one start and its ranges")
        ranges = fields.mapping(document, "", ("model", "start"), ("horizon", "goal", *OPTIONS))
        ranges |= {key: value for key, value in changes.items() if value is not None}
        horizon = ranges.get("horizon", find_model(ranges["model"]).horizon)
        ranges["horizon"] = check_horizon(fields.whole(horizon, "horizon"))
        files = ControllerFiles(Path(path).parent, node)
        for key in ("vehicle", "limits"):
            if isinstance(ranges.get(key), str):
                ranges[key] = files.values(ranges[key], key)[key]
            if defaults and isinstance(own := ranges.get(key) or {}, dict):
                ranges[key] = defaults[key] | own
        _check(ranges)
    except InputError as error:
        cause = str(error).removeprefix("cases[0]").lstrip(".: ")
        raise InputError(f"{path}: {cause}") from error
    return dict(_spelled(ranges))


def drawn_batch(ranges: Ranges, seed: int, cases: range) -> Batch:
    """These cases of the seed's endless sequence."""
    drawn, pending = {}, list(cases)
    for attempt in range(ATTEMPTS):
        for index in pending:
            drawn[index] = _case(ranges, functools.partial(next, _shares(seed, index, attempt)))
        faults = find_faults(_parsed(ranges, [drawn[index] for index in pending]))
        if not (pending := [pending[case] for case in faults]):
            break
    return _parsed(ranges, list(drawn.values()))


def fullest(ranges: Ranges) -> Batch:
    """One case with every value at its largest, and so with the most obstacles."""
    return _parsed(ranges, [_case(ranges, lambda: 1.0)])


def _check(ranges: Ranges) -> None:
    entries = fields.listed(ranges.get("obstacles") or [], "obstacles")
    if len(entries) > 2 * MAX_OBSTACLES:
        raise InputError(f"obstacles: {len(entries)} given; the limit is {2 * MAX_OBSTACLES}")
    for share in (lambda: 0.0, lambda: 1.0):
        # As the values of a whole file, which must be finite, and each obstacle in its own place.
        case = _case(ranges, share, once=True)
        ends = {key: case.pop(key) for key in _ENDS if key in case}
        parse_problems({"model": ranges["model"], **case, "cases": [ends]})
    fullest(ranges)
    faults = find_faults(drawn_batch(ranges, 0, range(_TRIAL)))
    if len(faults) == _TRIAL:
        raise InputError(f"no draw gives a sound problem: {faults[0].reason}")


def _parsed(ranges: Ranges, cases: list[dict[str, Any]]) -> Batch:
    return parse_problems({"model": ranges["model"], "horizon": ranges["horizon"], "cases": cases})


def _shares(seed: int, index: int, attempt: int) -> Iterator[float]:
    # NumPy keeps a bit generator's raw stream the same in every release, but not its distributions.
    bits = np.random.PCG64([seed, index, attempt])
    while True:
        yield from ((bits.random_raw(64) >> np.uint64(11)) * 2.0**-53).tolist()


def _case(ranges: Ranges, share: Share, once: bool = False) -> dict[str, Any]:
    """One case of a problem file. The order of the file's keys does not matter."""
    given = {key: ranges[key] for key in ranges.keys() - {"model", "horizon", "obstacles"}}
    case: dict[str, Any] = _value(given, "", share)
    if ranges.get("obstacles"):
        case["obstacles"] = [
            obstacle
            for index, entry in enumerate(ranges["obstacles"])
            for obstacle in _obstacles(entry, f"obstacles[{index}]", share, once)
        ]
    model, start = MODELS[ranges["model"]], case["start"]
    if isinstance(start, list) and len(start) == model.states:
        attitude = fields.numbers(start, "start", model.states)[model.attitude]
        length = math.hypot(*attitude) or 1.0
        start[model.attitude] = [part / length for part in attitude]
    return case


def _obstacles(entry: Any, place: str, share: Share, once: bool) -> list[Any]:
    if not isinstance(entry, dict):
        return [entry]
    count, where = entry.get("count", 1), f"{place}.count"
    ends = _range(count, where) if isinstance(count, dict) else (count, count)
    low, high = (fields.whole(end, where) for end in ends)
    if not 0 <= low <= high <= MAX_OBSTACLES:
        raise InputError(f"{where}: expected 0 to {MAX_OBSTACLES}, with min not above max")
    count = 1 if once else min(low + int(share() * (high - low + 1)), high)
    solid = {key: value for key, value in entry.items() if key != "count"}
    return [_value(solid, place, share) for _ in range(count)]


def _range(value: dict[str, Any], place: str) -> tuple[Any, Any]:
    fields.mapping(value, place, ("min", "max"), ())
    return value["min"], value["max"]


def _value(value: Any, place: str, share: Share, depth: int = 0) -> Any:
    """A copy with every range replaced by a draw."""
    if not isinstance(value, list | dict):
        return value
    if depth > _DEEPEST:
        raise InputError(f"{place:.100}: nested too deeply")
    if isinstance(value, list):
        return [_value(item, f"{place}[{i}]", share, depth + 1) for i, item in enumerate(value)]
    if "min" not in value and "max" not in value:
        prefix = f"{place}." if place else ""
        return {key: _value(value[key], prefix + key, share, depth + 1) for key in sorted(value)}
    low, high = _range(value, place)
    if not isinstance(low, list):
        return _between(low, high, place, share())
    pairs = zip(low, fields.numbers(high, f"{place}.max", len(low)), strict=True)
    return [_between(*pair, place, share()) for pair in pairs]


def _between(least: Any, most: Any, place: str, share: float) -> float:
    low, high = fields.number(least, f"{place}.min"), fields.number(most, f"{place}.max")
    if low == high:
        return low
    if not 0 < high - low < math.inf:
        raise InputError(f"{place}: expected a finite min below max; got {low:g} and {high:g}")
    return low + share * (high - low)


def _spelled(value: Any) -> Any:
    """With words for the infinities, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _spelled(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_spelled, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
