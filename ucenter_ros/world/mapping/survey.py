"""The worker's part: from the last map and some new scans to the next map and its fields."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.world import poses
from ucenter_ros.world.mapping import occupancy
from ucenter_ros.world.mapping.field import NO_FIELD, Field, coarseness, distance_field
from ucenter_ros.world.mapping.occupancy import Occupancy
from ucenter_ros.world.mapping.placing import Placed
from ucenter_ros.world.mapping.settings import MapSettings
from ucenter_ros.world.mapping.sight import View

_ALL_ROUND = 2.4  # rad to either side, from which a sensor need not be turned to see
_IN_VIEW = 0.85  # of the angle to a view's edge, that a route may use
_SENSORS = 16  # whose views are remembered
_REMEMBER_EVERY = 1.0  # s between fields of what lies beyond the window


class Sensor(NamedTuple):
    """What one sensor sees, and where its middle points on the vehicle."""

    view: View
    yaw: float
    elevation: float
    time: float  # of its latest scan


class Survey(NamedTuple):
    """The map of the scans so far."""

    occupancy: Occupancy = Occupancy()
    sensors: Mapping[tuple[str, str], Sensor] = {}
    scanned: Field = NO_FIELD
    remembered: Field = NO_FIELD
    remembered_at: float = -math.inf
    time: float = -math.inf  # of the newest scan
    flaw: str = ""  # of a scan that the last update had to leave out
    side: float = 1.0  # m, of a cell

    def outlook(self, timeout: float) -> tuple[tuple[float, float], float | None]:
        """A `Terrain`'s slopes and gaze, by the widest of the sensors that are still heard."""
        heard = [sensor for sensor in self.sensors.values() if sensor.time >= self.time - timeout]
        if not heard:
            return (0.0, 0.0), None
        view, yaw, elevation, _ = max(heard, key=lambda s: (round(s.view.azimuth, 1), -abs(s.yaw)))
        if view.azimuth >= _ALL_ROUND:
            elevation = 0.0
        down, up = (
            math.tan(_IN_VIEW * min(max(angle, 0.0), math.pi / 2))
            for angle in (-view.lowest - elevation, view.highest + elevation)
        )
        return (down, up), None if view.azimuth >= _ALL_ROUND else yaw


def surveyed(
    last: Survey, scans: Sequence[Placed], settings: MapSettings, margin: float, reach: float
) -> Survey:
    """The map after these scans, with fields that reach so far."""
    body = settings.body_radius or min(0.9 * margin, 0.5)
    cells, sensors, time, flaw, centre = last.occupancy, dict(last.sensors), last.time, "", None
    for placed in scans:
        try:
            sweep = placed.sweep()
        except InputError as error:
            flaw = f"the {placed.scan.kind} {error}"
            continue
        key = placed.scan.kind, placed.scan.frame
        known = sensors.pop(key, None)
        view = known.view if known else _first_view(placed, settings)
        cells, view = occupancy.updated(cells, sweep, view, body, settings)
        x, y, z = sweep.axes[:, 0] @ poses.arrays(placed.vehicle)[1]
        sensors[key] = Sensor(view, math.atan2(y, x), math.atan2(z, math.hypot(x, y)), placed.time)
        time, centre = max(time, placed.time), sweep.vehicle
    if centre is None:
        return last._replace(flaw=flaw)

    side = settings.resolution
    window = occupancy.window(centre, settings.size, side)
    scanned = _field(cells.cells, window, side, coarseness(side, reach), reach)
    remembered, then = last.remembered, last.remembered_at
    if time - then >= _REMEMBER_EVERY:
        remembered, then = _beyond(cells.cells, window, side, reach), time
    sensors = dict(list(sensors.items())[-_SENSORS:])
    return Survey(cells, sensors, scanned, remembered, then, time, flaw, side)


def _first_view(placed: Placed, settings: MapSettings) -> View:
    """A camera's view is learned from its images. A lidar's starts as the settings say."""
    if placed.optical:
        return View(0.0, 0.0, 0.0, 0.0)
    return View(settings.lidar_azimuth / 2, *settings.lidar_elevation, 0.0)


def _field(cells: np.ndarray, window: np.ndarray, side: float, coarse: int, reach: float) -> Field:
    if coarse > 1:
        cells, window = cells // coarse, window // coarse
    return distance_field(cells, cells, window, side * coarse, reach)


def _beyond(cells: np.ndarray, window: np.ndarray, side: float, reach: float) -> Field:
    """The cells outside the window, or near its edge, so that a search knows old dead ends."""
    size = window[1] - window[0]
    inner = window + np.outer([1, -1], size // 8)
    outer = window + np.outer([-1, 1], size // 2 + 1)
    x, y = cells[:, 0], cells[:, 1]
    outside = (x < inner[0, 0]) | (x > inner[1, 0]) | (y < inner[0, 1]) | (y > inner[1, 1])
    outer[:, 2] = window[:, 2]
    return _field(
        cells.compress(outside, axis=0), outer, side, 2 * coarseness(2 * side, reach), reach
    )
