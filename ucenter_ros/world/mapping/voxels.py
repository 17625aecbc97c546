"""The distance field of large CUBE_LIST markers, such as an OctoMap server publishes.

It is made on the grid of the largest list, and in that list's frame: so a correction of the
odometry moves the field without making it anew, and cubes on that grid keep their exact faces.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucenter_ros.world import poses
from ucenter_ros.world.mapping.field import Field, coarseness, distance_field
from ucenter_ros.world.markers import Voxels
from ucenter_ros.world.poses import Pose

_FINEST, _COARSEST = 0.05, 0.16  # m; smaller cubes share a cell, and larger ones are split
_MOST_CELLS = 48_000_000  # of the field; a larger map has a window that follows the vehicle
_GRAIN = 0.02  # of a cell, by which a cube may stick out of its cells: maps are often in float32


class Marked(NamedTuple):
    """A field in the axes of the first of its lists, and what it was made from."""

    field: Field
    lists: tuple[Voxels, ...]
    reach: float
    centre: np.ndarray  # of its window, in those axes
    serves: np.ndarray  # (3,) how far from there the vehicle may go

    def placed(self, lists: Sequence[Voxels]) -> Field | None:
        """The field where its first list is now, if that list is among these."""
        first = self.lists[0]
        pose = next((item.pose for item in lists if item.key == first.key), None)
        return None if pose is None else self.field.placed(*poses.arrays(pose))

    def is_of(self, lists: Sequence[Voxels], reach: float) -> bool:
        """Whether it serves for these lists, which may have moved together."""
        if len(lists) != len(self.lists) or reach > self.reach:
            return False
        for old, new in zip(self.lists, lists, strict=True):
            before = _relative(old.pose, self.lists[0].pose)
            after = _relative(new.pose, lists[0].pose)
            same = old.points is new.points and old.sides == new.sides
            if not (same and all(map(np.allclose, before, after))):
                return False
        return True

    def covers(self, pose: Pose, position: np.ndarray) -> bool:
        """Whether the vehicle is well within the window, given the first list's pose."""
        if math.isinf(self.serves.min()):
            return True
        shift, rotation = poses.arrays(pose)
        return bool((np.abs((position - shift) @ rotation - self.centre) < self.serves).all())


def marked(lists: tuple[Voxels, ...], position: np.ndarray, reach: float) -> Marked:
    """The field of some lists, the largest first, about a position in the odometry's frame."""
    first = lists[0]
    cube = min(first.sides)
    side = (
        cube / math.ceil(cube / _COARSEST) if cube > _FINEST else cube * math.ceil(_FINEST / cube)
    )
    side *= coarseness(side, reach)
    origin = first.points[0] - np.array(first.sides) / 2
    lows, highs = [], []
    for item in lists:
        shift, rotation = _relative(item.pose, first.pose)
        centres = item.points if item is first else item.points @ rotation.T + shift
        centres = (centres - origin) / side
        half = np.maximum(np.abs(rotation) @ item.sides / (2 * side) - _GRAIN, 0)
        lows.append(np.floor(centres - half).astype(np.int64))
        highs.append(np.floor(centres + half).astype(np.int64))
    low, high = np.concatenate(lows), np.concatenate(highs)

    shift, rotation = poses.arrays(first.pose)
    centre = (position - shift) @ rotation
    extent = np.array([[low[:, axis].min(), high[:, axis].max()] for axis in range(3)]).T
    window, radius = _window(extent, (centre - origin) / side, 2 * reach / side + 4)
    field = distance_field(low, high, window, side, reach)
    whole = (window == extent).all()
    serves = np.full(3, math.inf if whole else radius * side / 3)
    return Marked(field.placed(origin, np.eye(3)), lists, reach, centre, serves)


def _window(extent: np.ndarray, centre: np.ndarray, rim: float) -> tuple[np.ndarray, float]:
    """The part of the extent (2, 3) in the largest cube about the centre that is not too many."""
    half = float(np.abs(extent - centre).max()) + 1
    while True:
        window = np.array(
            [np.maximum(extent[0], centre - half), np.minimum(extent[1], centre + half)]
        )
        if np.prod((window[1] - window[0]).clip(0) + rim) <= _MOST_CELLS:
            return np.floor(window).astype(np.int64), half
        half *= 0.9


def _relative(pose: Pose, to: Pose) -> tuple[np.ndarray, np.ndarray]:
    (shift, rotation), (base, axes) = poses.arrays(pose), poses.arrays(to)
    return (shift - base) @ axes, axes.T @ rotation
