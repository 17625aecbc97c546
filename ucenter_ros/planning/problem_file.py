"""Problem files, in JSON or YAML.

A fault in the file's structure is an error that names its place. A NaN is not: it is a number
that went wrong upstream, and fails its own case alone.
"""

from pathlib import Path
from typing import Any

from ucenter_ros.errors import InputError
from ucenter_ros.files import read_document
from ucenter_ros.planning import fields
from ucenter_ros.planning.batch import Batch, check_horizon, find_model, mars_batch
from ucenter_ros.planning.controller_file import CONTROLLER, ControllerFiles, controller_values
from ucenter_ros.planning.flight_options import OPTIONS, SHAPES, FlightReader, flights_batch

MAX_CASES = 200_000
MAX_STEPS = 10_000_000  # cases times horizon, which bounds the memory that the plans take


def read_problems(
    path: str | Path, params: str | Path | None = None, node: str = CONTROLLER
) -> Batch:
    """The batch in a problem file.

    `params` is a controller's parameter file. Its vehicle and limits, as `node` would take them,
    hold wherever the problem file gives none.
    """
    defaults = controller_values(params, node)
    document = read_document(path)
    try:
        return _batch(document, FlightReader(ControllerFiles(Path(path).parent, node)), defaults)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def parse_problems(document: Any) -> Batch:
    """The batch in the data of a problem file."""
    return _batch(document, FlightReader(), {})


def _batch(document: Any, reader: FlightReader, defaults: dict[str, Any]) -> Batch:
    top = fields.mapping(document, "", ("model", "cases"), ("horizon", *OPTIONS))
    model = find_model(top["model"])
    horizon = check_horizon(fields.whole(top.get("horizon", model.horizon), "horizon"))
    cases = fields.listed(top["cases"], "cases")
    limit = min(MAX_CASES, MAX_STEPS // horizon)
    if not 0 < len(cases) <= limit:
        raise InputError(f"cases: {len(cases)} given; a file holds 1 to {limit} at this horizon")
    if top["model"] == "mars":
        if defaults:
            raise InputError("a Mars problem takes no parameter file")
        return _landings(top, horizon, model.duration)
    shared = reader.options(defaults, "", {"duration": model.duration}, shared=True)
    shared = reader.options(top, "", shared, shared=True)
    flights = []
    for index, entry in enumerate(cases):
        case = fields.mapping(entry, f"cases[{index}]", ("start", "goal"), OPTIONS)
        flights.append(reader.case(case, f"cases[{index}].", shared))
    return flights_batch(flights, horizon)


def _landings(top: dict[str, Any], horizon: int, default: float) -> Batch:
    fields.mapping(top, "", ("model", "cases"), ("horizon", "duration"))
    shared = fields.amount(top.get("duration", default), "duration", True, True)
    starts, durations = [], []
    for index, entry in enumerate(top["cases"]):
        place = f"cases[{index}]"
        case = fields.mapping(entry, place, ("start",), ("duration",))
        starts.append(fields.numbers(case["start"], f"{place}.start", 14))
        duration = case.get("duration", shared)
        durations.append(fields.amount(duration, f"{place}.duration", True, False))
    return mars_batch(starts, horizon=horizon, duration=durations)


def problems_document(batch: Batch) -> dict[str, Any]:
    """The starts, goals, spheres and cylinders of a batch of one duration, as a file's data."""
    p = batch.params
    cases: list[dict[str, Any]] = [{"start": start} for start in p.start.tolist()]
    if batch.model == "quadrotor":
        columns = (values.tolist() for values in (p.goal, *p.obstacles))
        for case, goal, *obstacles in zip(cases, *columns, strict=True):
            case["goal"] = goal
            case["obstacles"] = [
                {"shape": SHAPES[cylinder], "center": center, "radius": radius}
                for center, radius, cylinder in zip(*obstacles, strict=True)
                if radius
            ]
    duration = float(p.duration[0])
    return {"model": batch.model, "horizon": batch.horizon, "duration": duration, "cases": cases}
