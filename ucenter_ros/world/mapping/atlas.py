"""The control step's side of the map: it hands scans and voxel markers to the workers, and takes
their finished snapshots. Times are on the odometry's clock."""

import functools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.errors import InputError
from ucenter_ros.notes import Notebook
from ucenter_ros.world import poses
from ucenter_ros.world.anchors import Anchors, Fixture
from ucenter_ros.world.errands import Errand, Errands, Lane
from ucenter_ros.world.mapping import placing, voxels
from ucenter_ros.world.mapping.field import NO_FIELD, Field
from ucenter_ros.world.mapping.placing import Placed, Trail
from ucenter_ros.world.mapping.ranges import Camera, Depth, Scan, cloud_of
from ucenter_ros.world.mapping.settings import MapSettings
from ucenter_ros.world.mapping.survey import Survey, surveyed
from ucenter_ros.world.mapping.terrain import NO_TERRAIN, Terrain
from ucenter_ros.world.mapping.voxels import Marked
from ucenter_ros.world.markers import Voxels
from ucenter_ros.world.poses import Pose, Resolver
from ucenter_ros.world.search.space import reach_for
from ucenter_ros.world.stamps import OTHER_CLOCK

_WAITING, _REPLAYING = 4, 200  # scans that are kept for the worker; older ones are dropped
_SPARE_REACH = 1.1  # so that a margin that is being blended does not need a field at each step


class Vehicle(NamedTuple):
    """The vehicle at one step."""

    time: float
    now: float  # the node's time
    pose: Pose
    frame: str
    child_frame: str


class _Waiting(NamedTuple):
    time: float
    scan: Scan


class ScanMap(Copyable):
    """The map that range sensors fill."""

    def __init__(self, resolve: Resolver | None, fixed: Fixture | None, errands: Errands) -> None:
        self._resolve, self._anchors, self._errands = resolve, Anchors(resolve, fixed), errands
        self._camera: Camera | None = None
        self._waiting: deque[_Waiting] = deque(maxlen=_REPLAYING if errands.scripted else _WAITING)
        self.clear()

    def clear(self) -> None:
        """Forget the map, whose coordinates no longer hold."""
        self.survey = Survey()
        self._trail = Trail()
        self._errand: Errand | None = None
        self._vehicle: Vehicle | None = None
        self._flaw, self._flawed_at, self._since = "", -math.inf, math.inf
        self._latency = math.nan

    @property
    def figures(self) -> dict[str, float]:
        """For /diagnostics. The latency is from a scan's stamp to the first step that had it."""
        if not self.survey.sensors:
            return {}
        return {"map_cells": len(self.survey.occupancy.cells), "map_latency": self._latency}

    def centres(self) -> np.ndarray:
        """Of the occupied cells (n, 3)."""
        return (self.survey.occupancy.cells + 0.5) * self.survey.side

    def hear(self, message: Scan | Camera, settings: MapSettings, margin: float) -> None:
        """Take a scan, or a camera's calibration."""
        if isinstance(message, Camera):
            self._camera = message
            return
        if isinstance(message, Depth) and message.camera is None:
            message = message._replace(camera=self._camera)
        if (vehicle := self._vehicle) is None:
            self._waiting.append(_Waiting(message.stamp * 1e-9, message))
            return
        time = message.stamp * 1e-9 or vehicle.time
        if abs(time - vehicle.time) > OTHER_CLOCK > abs(time - vehicle.now):
            time += vehicle.time - vehicle.now
        if not -placing.MEMORY < (ahead := time - vehicle.time) < placing.MEMORY:
            self._refuse(f"the {message.kind} is stamped {ahead:+.1f} s from the odometry")
            return
        self._waiting.append(_Waiting(time, message))
        self._begin(vehicle, settings, margin)

    def advance(self, vehicle: Vehicle, settings: MapSettings, margin: float) -> None:
        """Take up what the worker has finished, and give it what has come since."""
        self._vehicle, self._since = vehicle, min(self._since, vehicle.time)
        self._trail.extend(vehicle.time, vehicle.pose)
        if entry := self._errands.script(Lane.SCANS, vehicle.time):
            ready = self._ready(max(entry.scans, default=math.inf))
            chosen = [item for item in ready if item.time in entry.scans] or ready[-1:]
            self._errand = self._errand_for(chosen, vehicle, settings, margin)
        if self._errand and self._errands.take(self._errand, vehicle.time):
            future, self._errand = self._errand.future, None
            if error := future.exception():
                self._refuse(f"mapping raised {type(error).__name__}: {error}"[:300])
            else:
                self.survey = future.result()
                self._latency = vehicle.time - self.survey.time
                if self.survey.flaw:
                    self._refuse(self.survey.flaw)
        self._begin(vehicle, settings, margin)

    def is_fresh(self, time: float, timeout: float, faults: Notebook) -> bool:
        """Whether the map is recent enough to fly by. If not, the reason is noted."""
        flawed = time - self._flawed_at <= timeout
        if flawed:
            faults.note("scan_unusable", self._flaw)
        if (age := time - self.survey.time) <= timeout:
            return True
        if math.isfinite(age):
            faults.note("scan_stale", f"the newest scan in the map is {age:.1f} s old: stopping")
        elif time - self._since > timeout:
            faults.note("scan_stale", "no usable scan has come on points or depth: holding still")
        return False

    def _refuse(self, flaw: str) -> None:
        self._flaw, self._flawed_at = flaw, self._trail.times[-1]

    def _ready(self, until: float) -> list[_Waiting]:
        """Take those out of the queue whose poses are known."""
        until = min(until, self._trail.times[-1])
        ready = [item for item in self._waiting if self._trail.times[0] <= item.time <= until]
        latest = until + placing.MEMORY
        later = [item for item in self._waiting if until < item.time < latest]
        self._waiting.clear()
        self._waiting.extend(later)
        return ready

    def _begin(self, vehicle: Vehicle, settings: MapSettings, margin: float) -> None:
        if self._waiting and self._errand is None and not self._errands.scripted:
            self._errand = self._errand_for(self._ready(math.inf), vehicle, settings, margin)

    def _errand_for(
        self, scans: list[_Waiting], vehicle: Vehicle, settings: MapSettings, margin: float
    ) -> Errand | None:
        placed, frames = [], (vehicle.frame, vehicle.child_frame)
        for time, scan in scans:
            try:
                pose = self._trail.at(time)
                placed.append(placing.place(scan, time, pose, frames, self._resolve, self._anchors))
            except InputError as error:
                self._refuse(f"the {scan.kind} {error}")
        if not placed:
            return None
        work = functools.partial(surveyed, self.survey, placed, settings, margin, reach_for(margin))
        return self._errands.begin(Lane.SCANS, vehicle.time, work, tuple(p.time for p in placed))


class MarkerMap(Copyable):
    """The field of the voxel markers. While a new one is made, the last one serves."""

    def __init__(self, errands: Errands) -> None:
        self.field: Field = NO_FIELD
        self.flaw = ""
        self._errands = errands
        self._errand: Errand | None = None
        self._marked: Marked | None = None
        self._lists: tuple[Voxels, ...] = ()
        self._outdated = False

    def advance(self, lists: tuple[Voxels, ...], vehicle: Vehicle, margin: float) -> bool:
        """Whether the field stands for the lists, or for an earlier version of them."""
        changed, self._lists, reach = lists is not self._lists, lists, reach_for(margin)
        if not lists:
            self.field, self.flaw, self._marked, self._errand = NO_FIELD, "", None, None
            return True
        if self._errand and self._errands.take(self._errand, vehicle.time):
            future, self._errand, changed = self._errand.future, None, True
            error = future.exception()
            self.flaw = (
                f"mapping them raised {type(error).__name__}: {error}"[:300] if error else ""
            )
            self._marked = self._marked if error else future.result()
        marked, position = self._marked, np.array(vehicle.pose[0])
        if changed:
            self._outdated = marked is None or not marked.is_of(lists, reach)
            self.field = (marked and marked.placed(lists)) or self.field
        if marked and (reach > marked.reach or not marked.covers(lists[0].pose, position)):
            self._outdated = True
        if self._outdated and self._errand is None:
            work = functools.partial(voxels.marked, lists, position, _SPARE_REACH * reach)
            self._errand = self._errands.begin(Lane.VOXELS, vehicle.time, work)
        return marked is not None and not self.flaw


class Atlas(Copyable):
    """Both maps. Only construction compiles."""

    def __init__(
        self, settings: MapSettings, resolve: Resolver | None, fixed: Fixture | None,
        errands: Errands,
    ) -> None:  # fmt: skip
        self.scans, self._markers = ScanMap(resolve, fixed, errands), MarkerMap(errands)
        self._terrain = NO_TERRAIN
        self._made_of: tuple[object, ...] = ()
        _compile(settings.enabled)

    def terrain(
        self, vehicle: Vehicle, lists: tuple[Voxels, ...], halted: bool, settings: MapSettings,
        margin: float, faults: Notebook,
    ) -> Terrain:  # fmt: skip
        """The snapshot for this step. `halted` says that the vehicle must stop in any case."""
        halted |= not self._markers.advance(lists, vehicle, margin)
        if self._markers.flaw:
            faults.note("obstacle_unusable", f"voxel markers: {self._markers.flaw}")
        if settings.enabled:
            self.scans.advance(vehicle, settings, margin)
            halted |= not self.scans.is_fresh(vehicle.time, settings.timeout, faults)
        survey, field = self.scans.survey, self._markers.field
        made_of = survey, field, halted
        if tuple(map(id, made_of)) != tuple(map(id, self._made_of)):
            self._made_of = made_of
            self._terrain = Terrain(
                field, survey.scanned, survey.remembered, survey.occupancy.seen, settings.enabled,
                *survey.outlook(settings.timeout), halted,
            )  # fmt: skip
        return self._terrain


@functools.cache
def _compile(scans: bool) -> None:
    """Run each kernel once. A worker that compiled would hold the interpreter for seconds."""
    point = np.ones((1, 3))
    voxels.marked((Voxels(("", 0), point, (0.1, 0.1, 0.1), poses.IDENTITY),), point[0], 1.0)
    if scans:
        placed = Placed(cloud_of(point, 0, ""), 0.0, poses.IDENTITY, poses.IDENTITY, False)
        surveyed(Survey(), [placed], MapSettings(), 0.5, 1.0)
