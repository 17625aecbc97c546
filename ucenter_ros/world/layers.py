"""The placed markers, each in its home: a frame fixed to the world, or else the odometry's."""

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.world import markers, poses
from ucenter_ros.world.anchors import Anchors
from ucenter_ros.world.markers import Key, Voxels
from ucenter_ros.world.poses import Pose
from ucenter_ros.world.solids import NO_OBSTACLES


class Layers(Copyable):
    """`obstacles` and `voxels` are in the odometry's frame, and the same objects until they change.

    The home of the odometry's own frame is the empty name.
    """

    def __init__(self) -> None:
        self.obstacles = NO_OBSTACLES
        self.voxels: tuple[Voxels, ...] = ()  # the largest list first
        self._items: dict[Key, tuple[str, np.ndarray | Voxels]] = {}
        self._homes: dict[str, Pose] = {}  # where each was when they were last gathered
        self._changed: set[type] = set()

    def put(self, key: Key, home: str, item: np.ndarray | Voxels) -> None:
        """Place the rows of a marker's solids, or its voxels."""
        was, old = self._items.get(key, (None, item))
        if was != home or not _same(old, item):
            self._items[key] = home, item
            self._changed |= {type(old), type(item)}

    def halt(self, key: Key) -> None:
        """Leave a marker's solids where they were last seen."""
        home, rows = self._items[key]
        if isinstance(rows, np.ndarray):
            self.put(key, home, markers.halted(rows))

    def remove(self, key: Key) -> None:
        if key in self._items:
            self._changed.add(type(self._items.pop(key)[1]))

    def gather(self, anchors: Anchors, frame: str, time: float) -> None:
        """Bring `obstacles` and `voxels` up to date."""
        for home, pose in self._homes.items():
            if home and anchors.pose(home, frame, time) is not pose:
                self._changed |= {np.ndarray, Voxels}
        if not self._changed:
            return
        names = dict.fromkeys(home for home, _ in self._items.values())
        self._homes = {
            home: (anchors.pose(home, frame, time) if home else None) or poses.IDENTITY
            for home in names
        }
        if np.ndarray in self._changed:
            self._gather_solids()
        if Voxels in self._changed:
            lists = [
                item._replace(pose=poses.compose(self._homes[home], item.pose))
                for home, item in self._items.values()
                if isinstance(item, Voxels)
            ]
            self.voxels = tuple(sorted(lists, key=lambda item: -len(item.points)))
        self._changed = set()

    def _gather_solids(self) -> None:
        layers: dict[str, list[np.ndarray]] = {}
        for home, item in self._items.values():
            if isinstance(item, np.ndarray):
                layers.setdefault(home, []).append(item)
        rows = [markers.NO_ROWS]
        for home, items in layers.items():
            rows += [markers.moved(np.concatenate(items), self._homes[home])] if home else items
        self.obstacles = markers.obstacles(np.concatenate(rows))


def _same(old: np.ndarray | Voxels, new: np.ndarray | Voxels) -> bool:
    if isinstance(old, Voxels) and isinstance(new, Voxels):
        return old.points is new.points and (old.sides, old.pose) == (new.sides, new.pose)
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return old is new or old.tobytes() == new.tobytes()
    return False
