"""The obstacles that a stream of MarkerArray edits describes, in the odometry's frame.

An edit is checked when it comes, and placed at the next control step, which knows the odometry's
frame and time. `clock` is the supervisor's, and never turns back.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.notes import Notebook
from ucenter_ros.world import markers, poses
from ucenter_ros.world.anchors import Anchors, Fixture
from ucenter_ros.world.association import MOST, Sighting, associate
from ucenter_ros.world.layers import Layers
from ucenter_ros.world.markers import Key, Marker, Voxels
from ucenter_ros.world.motion import STILL, Motion, follow
from ucenter_ros.world.poses import Pose, Resolver
from ucenter_ros.world.settings import ObstacleSettings
from ucenter_ros.world.solids import Obstacles
from ucenter_ros.world.stamps import OTHER_CLOCK

MAX_SOLIDS, MAX_VOXELS = 20_000, 4_000_000
_FOREVER = 1e-4  # s; RViz shows a marker with a lifetime up to this for ever
_RETRY = 0.1  # s between look-ups of a frame that is unknown, or that a marker is locked to
_EARLIEST, _LATEST = -0.5, 2.0  # s; a stamp of another age on arrival is on another clock
_LATE = 0.5  # s; an update that is older on arrival is reported


class _Heard(NamedTuple):
    """A usable marker, and when it came."""

    marker: Marker
    clock: float
    now: float


class _Seen(NamedTuple):
    """The last sighting of an id. It outlives a deletion: many publishers clear, then add."""

    marker: Marker
    clock: float
    home: str
    motion: Motion
    pose: Pose
    rows: np.ndarray

    def stands_as(self, marker: Marker, pose: Pose) -> bool:
        """Whether `rows` serve again: maps are often sent whole, many times a second."""
        still = self.motion.drift is STILL
        return still and pose == self.pose and markers.same_solids(self.marker, marker)


class _Update(NamedTuple):
    """A marker with its pose in its home, and its time on the odometry's clock."""

    heard: _Heard
    home: str
    pose: Pose
    time: float


class Tracks(Copyable):
    """`obstacles` returns the very same object until something has changed."""

    def __init__(self, resolve: Resolver | None, fixed: Fixture | None = None) -> None:
        self._resolve, self._anchors = resolve, Anchors(resolve, fixed)
        self._frame: str | None = None
        self._heard: dict[Key, _Heard] = {}
        self._waiting: dict[Key, None] = {}  # to be placed at the next step, in order
        self._again: dict[Key, None] = {}  # to be placed at the next retry
        self._layers = Layers()
        self._seen: dict[Key, _Seen] = {}
        self._flaws: dict[Key, tuple[str, str]] = {}
        self._expiry: dict[Key, float] = {}
        self._moving: dict[Key, float] = {}  # when each was last heard of
        self._counts = {False: 0, True: 0}  # of solids, and of voxels
        self._overflow = False
        self._late = 0.0  # the age of the latest update, until that has been reported
        self._summary: list[tuple[str, str]] | None = []
        self._expiry_due, self._retry_due, self._prune_due = math.inf, -math.inf, -math.inf

    @property
    def voxels(self) -> tuple[Voxels, ...]:
        """The large lists of cubes, as the last call of `obstacles` placed them."""
        return self._layers.voxels

    @property
    def incomplete(self) -> bool:
        """Whether something was reported that cannot be avoided, since it cannot be used."""
        return self._overflow or any(code != "obstacle_label" for code, _ in self._summarised())

    def edit(self, edits: Iterable[Marker], clock: float, now: float) -> None:
        """Apply one MarkerArray."""
        self._expire(clock)
        for marker in edits:
            key = marker.ns, marker.id
            if marker.action == markers.DELETE:
                self._remove(key)
            elif marker.action == markers.DELETEALL:
                self._overflow &= bool(marker.ns)
                for known in [*self._heard, *self._flaws]:
                    if marker.ns in ("", known[0]):
                        self._remove(known)
            else:
                self._add(key, _Heard(marker, clock, now))

    def obstacles(
        self, frame: str, time: float, clock: float, settings: ObstacleSettings
    ) -> Obstacles:
        """Everything that can be placed, given the odometry's frame and time."""
        self._expire(clock)
        if frame != self._frame:
            self._frame, self._layers, self._seen, self._moving = frame, Layers(), {}, {}
            self._waiting = dict.fromkeys(self._heard)
        if clock >= self._retry_due:
            self._retry_due = clock + _RETRY
            self._waiting, self._again = self._waiting | self._again, {}
            self._forget(clock, settings)
        if self._waiting:
            self._place_waiting(frame, time, clock, settings)
        self._layers.gather(self._anchors, frame, time)
        return self._layers.obstacles

    def halt(self) -> None:
        """Forget every velocity, because the clock or the frame has jumped."""
        for key in list(self._moving):
            self._stop(key)
        self._seen = {}

    def note_faults(self, faults: Notebook) -> None:
        """Note every kind of marker that is not being avoided."""
        self._expire(faults.time)
        if self._overflow:
            faults.note("obstacle_unusable", f"not avoided: markers past the limit of {MAX_SOLIDS}")
        if _LATE < self._late < OTHER_CLOCK:
            faults.note("obstacle_late", f"markers are {self._late:.1f} s old when they arrive")
        self._late = 0.0
        for code, text in self._summarised():
            faults.note(code, text)

    def _summarised(self) -> list[tuple[str, str]]:
        if self._summary is None:
            by_code: dict[str, list[tuple[Key, str]]] = {}
            for key, (code, text) in self._flaws.items():
                by_code.setdefault(code, []).append((key, text))
            self._summary = []
            for code, (((ns, number), text), *others) in by_code.items():
                more = f" (and {len(others)} more)" if others else ""
                self._summary.append((code, f"not avoided: marker '{ns}' {number} {text}{more}"))
        return self._summary

    def _add(self, key: Key, heard: _Heard) -> None:
        marker, old = heard.marker, self._heard.get(key)
        known = old is not None or key in self._flaws
        if not known and max(len(self._heard), len(self._flaws)) >= MAX_SOLIDS:
            self._overflow = True
            return
        if (seen := self._seen.get(key)) and marker.stamp > seen.marker.stamp:
            self._late = heard.now - marker.stamp * 1e-9
        counts, is_map = dict(self._counts), markers.is_voxels(marker)
        counts[is_map] += markers.count(marker)
        if old:
            counts[markers.is_voxels(old.marker)] -= markers.count(old.marker)
        limit, kind = (MAX_VOXELS, "voxels") if is_map else (MAX_SOLIDS, "solids")
        flaw: tuple[str, str] | None = None
        if counts[is_map] > limit and marker.action == markers.ADD:
            flaw = "obstacle_unusable", f"would pass the limit of {limit} {kind}"
        elif is_map and old and markers.same_solids(old.marker, marker):
            heard = heard._replace(marker=marker._replace(points=old.marker.points))
        elif not (seen and markers.same_solids(seen.marker, marker)):
            flaw = markers.flaw(marker)
        self._flag(key, flaw)
        if marker.lifetime > _FOREVER * (1 + 1e-9):
            self._expiry[key] = heard.clock + marker.lifetime
            self._expiry_due = min(self._expiry_due, self._expiry[key])
        else:
            self._expiry.pop(key, None)
        if not flaw:
            self._heard[key], self._waiting[key], self._counts = heard, None, counts

    def _remove(self, key: Key) -> None:
        if heard := self._heard.pop(key, None):
            self._counts[markers.is_voxels(heard.marker)] -= markers.count(heard.marker)
        self._layers.remove(key)
        self._flag(key, None)
        for index in (self._waiting, self._again, self._expiry, self._moving):
            index.pop(key, None)

    def _flag(self, key: Key, flaw: tuple[str, str] | None) -> None:
        if flaw != self._flaws.get(key):
            self._summary = None
            if flaw:
                self._flaws[key] = flaw
            else:
                del self._flaws[key]

    def _expire(self, clock: float) -> None:
        if clock >= self._expiry_due:
            for key in [key for key, end in self._expiry.items() if clock >= end]:
                self._remove(key)
            self._expiry_due = min(self._expiry.values(), default=math.inf)

    def _forget(self, clock: float, settings: ObstacleSettings) -> None:
        since = clock - settings.velocity_timeout
        for key in [key for key, heard in self._moving.items() if heard < since]:
            self._stop(key)
        if clock >= self._prune_due:
            self._prune_due = clock + settings.velocity_timeout
            self._seen = {key: seen for key, seen in self._seen.items() if seen.clock >= since}

    def _stop(self, key: Key) -> None:
        del self._moving[key]
        self._layers.halt(key)

    def _place_waiting(
        self, frame: str, time: float, clock: float, settings: ObstacleSettings
    ) -> None:
        frames: dict[tuple[str, int], Pose | None] = {}
        updates: dict[Key, _Update] = {}
        waiting, self._waiting = self._waiting, {}
        for key in waiting:
            heard = self._heard[key]
            marker = heard.marker
            home = marker.frame if self._anchors.holds(marker.frame, frame) else ""
            locked = marker.frame_locked and marker.frame not in ("", frame, home)
            if locked:
                heard = _Heard(marker._replace(stamp=0), clock, heard.now)
            source = marker.frame, 0 if home else heard.marker.stamp
            if source not in frames:
                frames[source] = poses.look_up(self._resolve, frame, *source)
            origin = frames[source]
            if origin is None or locked:
                self._again[key] = None
            else:
                self._again.pop(key, None)
            if self._flaws.get(key, ("obstacle_frame",))[0] == "obstacle_frame":
                lost = f"is in the frame '{marker.frame}', with no transform to '{frame}'"
                self._flag(key, None if origin else ("obstacle_frame", lost))
            if origin is None:
                continue
            if not markers.count(marker):
                self._put(key, home, markers.NO_ROWS, None)
                continue
            pose = markers.pose(marker, poses.IDENTITY if home else origin)
            if markers.is_voxels(marker):
                self._put(key, home, markers.voxels(marker, pose), None)
            else:
                measured = _measured(heard, self._seen.get(key), time - (clock - heard.clock))
                updates[key] = _Update(heard, home, pose, measured)
        self._match(updates)
        for key, update in updates.items():
            self._place(key, update, settings)

    def _match(self, updates: dict[Key, _Update]) -> None:
        """Give each marker the past of the one that it continues, whatever its id is now."""
        moved = {
            key: update
            for key, update in updates.items()
            if key not in self._seen or self._seen[key].pose != update.pose
        }
        if not 0 < len(moved) <= MOST:
            return
        # A marker that stays as it is has not become another.
        gone = (self._seen.keys() - self._heard.keys()) | (self._expiry.keys() - updates.keys())
        tracks = {key: self._seen[key] for key in sorted({*gone, *moved}) if key in self._seen}
        found = associate(
            [
                _sighting(key, u.heard.marker, u.home, Motion(u.time, u.pose[0]))
                for key, u in moved.items()
            ],
            [_sighting(key, seen.marker, seen.home, seen.motion) for key, seen in tracks.items()],
        )
        if any(key != earlier for key, earlier in found.items()):
            for key in {*moved, *found.values()}:
                self._seen.pop(key, None)
            self._seen |= {key: tracks[earlier] for key, earlier in found.items()}

    def _place(self, key: Key, update: _Update, settings: ObstacleSettings) -> None:
        heard, home, pose, time = update
        marker, seen = heard.marker, self._seen.get(key)
        if seen and seen.home != home:
            seen = None
        if seen and not markers.same_points(seen.marker, marker):
            seen = None  # points have no ids, so only a list that moves as a whole is followed
        motion = follow(seen.motion if seen else None, time, pose[0], settings)
        still = motion.drift is STILL
        if still and seen and seen.stands_as(marker, pose):
            rows = seen.rows
        else:
            rows = markers.rows(marker, pose, motion.drift, 0.0 if still else time)
        self._seen[key] = _Seen(marker, heard.clock, home, motion, pose, rows)
        self._put(key, home, rows, None if still else heard.clock)

    def _put(self, key: Key, home: str, item: np.ndarray | Voxels, moving_at: float | None) -> None:
        if moving_at is None:
            self._moving.pop(key, None)
        else:
            self._moving[key] = moving_at
        self._layers.put(key, home, item)


def _measured(heard: _Heard, seen: _Seen | None, arrival: float) -> float:
    """When a marker was measured, on the odometry's clock, given when it came on that clock."""
    marker, stamp = heard.marker, heard.marker.stamp * 1e-9
    restamped = not seen or marker.stamp != seen.marker.stamp
    if marker.stamp and (restamped or seen and marker.position == seen.marker.position):
        if _EARLIEST < arrival - stamp < _LATEST:
            return stamp
        if _EARLIEST < heard.now - stamp < _LATEST:
            return arrival - (heard.now - stamp)
    return arrival


def _sighting(key: Key, marker: Marker, home: str, motion: Motion) -> Sighting:
    return Sighting(key, (marker.type, home), max(*map(abs, marker.scale), 1e-3), motion)
