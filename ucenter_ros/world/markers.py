"""What one marker means: the solids that it describes, or why it describes none."""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.world import cubes, poses
from ucenter_ros.world.poses import Floats, Pose
from ucenter_ros.world.solids import BOX, CYLINDER, ELLIPSOID, Obstacles

ADD, DELETE, DELETEALL = 0, 2, 3
_CUBE_LIST, _SPHERE_LIST = 6, 7
_SHAPES = {1: BOX, 2: ELLIPSOID, 3: CYLINDER, _CUBE_LIST: BOX, _SPHERE_LIST: ELLIPSOID}
_LABELS = {0: "ARROW", 9: "TEXT_VIEW_FACING", 12: "ARROW_STRIP"}
_OTHERS = {4: "LINE_STRIP", 5: "LINE_LIST", 8: "POINTS", 10: "MESH_RESOURCE", 11: "TRIANGLE_LIST"}

# A solid is one row: shape, centre, half extents, rotation, velocity and stamp.
_CENTER, _HALF, _ROTATION, _VELOCITY = slice(1, 4), slice(4, 7), slice(7, 16), slice(16, 19)
NO_ROWS = np.zeros((0, 20))
_MANY = 1000  # cubes in a list, beyond which it is a map
_VOXEL_SIDES = 1e-3, 2.0  # m

Key = tuple[str, int]  # a marker's namespace and id


class Marker(NamedTuple):
    """One edit of a MarkerArray. `action` and `type` are visualization_msgs/Marker's numbers."""

    ns: str = ""
    id: int = 0
    action: int = 0
    type: int = 2
    position: tuple[float, ...] = (0.0, 0.0, 0.0)
    orientation: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0)
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    points: np.ndarray | None = None
    lifetime: float = 0.0
    stamp: int = 0
    frame: str = ""
    frame_locked: bool = False


class Voxels(NamedTuple):
    """A large CUBE_LIST. It is no solid, but goes into the voxel map."""

    key: Key
    points: np.ndarray  # (n, 3) the cubes' centres, in its own axes
    sides: tuple[float, ...]
    pose: Pose


def is_voxels(marker: Marker) -> bool:
    smallest, largest = _VOXEL_SIDES
    many = marker.type == _CUBE_LIST and count(marker) > _MANY
    return many and all(smallest <= abs(side) <= largest for side in marker.scale)


def voxels(marker: Marker, placed: Pose) -> Voxels:
    return Voxels(marker[:2], _points(marker), tuple(map(abs, marker.scale)), placed)


def flaw(marker: Marker) -> tuple[str, str] | None:
    """The fault's code and what is wrong, if the marker cannot be an obstacle."""
    if marker.action != ADD:
        return "obstacle_unusable", f"has the unknown action {marker.action}"
    if marker.type in _LABELS:
        return "obstacle_label", f"is of type {_LABELS[marker.type]}"
    if marker.type not in _SHAPES:
        kind = _OTHERS.get(marker.type, marker.type)
        return "obstacle_unusable", f"is of type {kind}, not a sphere, cylinder, cube or their list"
    if not count(marker):
        return None
    extremes = _points(marker).min(initial=0), _points(marker).max(initial=0)
    sound = poses.within((*marker.position, *marker.orientation, *marker.scale))
    if not (sound and all(abs(value) <= poses.MAX_COORDINATE for value in extremes)):
        return "obstacle_unusable", "holds a number that is not finite, or is beyond 1e8"
    if not any(marker.scale):
        return "obstacle_unusable", "has a scale of zero"
    return None


def count(marker: Marker) -> int:
    """How many solids or voxels it describes."""
    return len(_points(marker)) if marker.type in (_CUBE_LIST, _SPHERE_LIST) else 1


def same_points(a: Marker, b: Marker) -> bool:
    return a.points is b.points or np.array_equal(_points(a), _points(b))


def same_solids(a: Marker, b: Marker) -> bool:
    """Whether they say the same but for their stamps, lifetimes and frames."""
    return a[:7] == b[:7] and same_points(a, b)


def pose(marker: Marker, frame: Pose) -> Pose:
    """Its pose, given that of its frame. As in RViz, an all-zero quaternion is no rotation."""
    q = marker.orientation
    own = marker.position, poses.unit(q) if math.hypot(*q) > 1e-6 else poses.IDENTITY[1]
    return own if frame is poses.IDENTITY else poses.compose(frame, own)


def rows(marker: Marker, placed: Pose, velocity: Floats, time: float) -> np.ndarray:
    """Its solids, at a pose at a time."""
    half = [abs(side) / 2 for side in marker.scale]
    if marker.type == _SPHERE_LIST and not all(half):  # often given by scale.x alone
        half = [max(half)] * 3
    rotation = poses.matrix(placed[1])
    row = np.array([[_SHAPES[marker.type], *placed[0], *half, *rotation, *velocity, time]])
    if marker.type not in (_CUBE_LIST, _SPHERE_LIST):
        return row
    points, halves = _points(marker), np.array(half)
    if marker.type == _CUBE_LIST and min(half) > 1e-6:
        points, halves = cubes.merged(points, 2 * halves)
    solids = row.repeat(len(points), axis=0)
    solids[:, _HALF] = halves
    solids[:, _CENTER] += points @ np.reshape(rotation, (3, 3)).T
    return solids


def halted(solids: np.ndarray) -> np.ndarray:
    """The solids, standing where they were last seen."""
    still = solids.copy()
    still[:, _VELOCITY.start :] = 0
    return still


def moved(solids: np.ndarray, frame: Pose) -> np.ndarray:
    """Solids that are given in a frame, in that frame's parent."""
    (shift, rotation), placed = poses.arrays(frame), solids.copy()
    placed[:, _CENTER] = solids[:, _CENTER] @ rotation.T + shift
    placed[:, _VELOCITY] = solids[:, _VELOCITY] @ rotation.T
    placed[:, _ROTATION] = (rotation @ solids[:, _ROTATION].reshape(-1, 3, 3)).reshape(-1, 9)
    return placed


def obstacles(solids: np.ndarray) -> Obstacles:
    return Obstacles(
        solids[:, 0].astype(int), solids[:, _CENTER], solids[:, _HALF],
        solids[:, _ROTATION].reshape(-1, 3, 3), solids[:, _VELOCITY], solids[:, -1],
    )  # fmt: skip


def _points(marker: Marker) -> np.ndarray:
    listed = marker.type in (_CUBE_LIST, _SPHERE_LIST)
    return marker.points if listed and marker.points is not None else NO_ROWS[:, :3]
