"""The map that range sensors fill: occupied cells, space seen to be free, and the unknown rest.

A return occupies its cell at once. A cell is cleared when a few scans in a row have seen past it.
No update changes the map that it starts from, so a step or a replay may keep an older one.
"""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.world.kernels import Point, dot, helper, kernel, row_of, shifted
from ucenter_ros.world.mapping.settings import MapSettings
from ucenter_ros.world.mapping.sight import BIN, DIRECTIONS, Sight, View, bin_of, is_return, sight

MAX_CELLS = 1_000_000  # occupied; beyond that the furthest are forgotten
_MEMORY = (2.0, 2.0, 1.25)  # times the window's size, within which occupied cells are kept
_DOUBTS = 3  # scans in a row that must see past a cell
_TOO_NEAR = 1.0  # m within which a sensor may give no return from something that is there
_BLOCK = 2  # cells along the side of a block of free space
# A cell's key packs its three indices, modulo this. Those in the map are never so far apart.
_BITS = 20
_SPAN = 1 << _BITS


class Seen(NamedTuple):
    """The blocks of the window that a ray has passed through."""

    free: np.ndarray  # (X, Y, Z) bool
    first: np.ndarray  # (3,) the index of the block at [0, 0, 0]
    side: float


NOTHING_SEEN = Seen(np.zeros((0, 0, 0), np.bool_), np.zeros(3, np.int64), 1.0)


class Occupancy(NamedTuple):
    """Cell i spans from `i * side` to `(i + 1) * side` in the odometry's frame."""

    keys: np.ndarray = np.zeros(0, np.int64)  # of the occupied cells, in order
    doubts: np.ndarray = np.zeros(0, np.uint8)  # how many scans in a row have seen past each
    cells: np.ndarray = np.zeros((0, 3), np.int64)
    seen: Seen = NOTHING_SEEN


class Sweep(NamedTuple):
    """One scan about its sensor, whose x axis looks forward, and where that was."""

    ends: np.ndarray  # (n, 3)
    unanswered: np.ndarray | None
    origin: np.ndarray  # (3,)
    axes: np.ndarray  # (3, 3)
    vehicle: np.ndarray  # (3,)


def window(centre: np.ndarray, size: tuple[float, ...], side: float) -> np.ndarray:
    """The first and last indices (2, 3) of the cells in a window."""
    middle, half = np.floor(centre / side), np.ceil(np.array(size) / side / 2)
    return np.array([middle - half, middle + half], np.int64)


def updated(
    last: Occupancy, sweep: Sweep, view: View, body_radius: float, settings: MapSettings
) -> tuple[Occupancy, View]:
    """The map after one more scan, and what is now known of its sensor's view."""
    side = settings.resolution
    kept = window(sweep.vehicle, tuple(np.multiply(_MEMORY, settings.size)), side)
    hits, own = np.empty(len(sweep.ends), np.int64), np.zeros(len(sweep.ends), np.bool_)
    count = _key_returns(
        sweep.ends, sweep.origin, sweep.axes, sweep.vehicle, body_radius, side, kept, hits, own
    )
    hits = np.sort(hits[:count])
    looked = sight(sweep.ends, sweep.unanswered, own, view, settings.sure_range)

    doubts = last.doubts.copy()
    _doubt(last.cells, side, kept, sweep.origin, sweep.axes.T.copy(), looked, doubts)
    room = len(last.keys) + count
    keys, renewed = np.empty(room, np.int64), np.empty(room, np.uint8)
    cells = np.empty((room, 3), np.int64)
    count = _merge(last.keys, doubts, hits, kept[0], keys, renewed, cells)
    staying: slice | np.ndarray = slice(count)
    if count > MAX_CELLS:
        away = np.abs(cells[:count] - kept.mean(axis=0)).max(axis=1)
        staying = np.sort(np.argpartition(away, MAX_CELLS)[: MAX_CELLS * 9 // 10])

    seen = _slid(last.seen, window(sweep.vehicle, settings.size, _BLOCK * side), _BLOCK * side)
    _mark_free(seen, sweep.origin, sweep.axes, DIRECTIONS, looked.nearest)
    return Occupancy(keys[staying], renewed[staying], cells[staying], seen), looked.view


def _slid(last: Seen, blocks: np.ndarray, side: float) -> Seen:
    """A copy, in another window."""
    free = np.zeros(blocks[1] - blocks[0] + 1, np.bool_)
    low = np.maximum(blocks[0], last.first)
    high = np.minimum(blocks[1] + 1, last.first + last.free.shape)
    if (low < high).all():
        shared = last.free[tuple(map(slice, low - last.first, high - last.first))]
        free[tuple(map(slice, low - blocks[0], high - blocks[0]))] = shared
    return Seen(free, blocks[0], side)


@kernel
def _key_returns(
    ends: np.ndarray, origin: np.ndarray, axes: np.ndarray, vehicle: np.ndarray, body_radius: float,
    side: float, kept: np.ndarray, hits: np.ndarray, own: np.ndarray,
) -> int:  # fmt: skip
    """Put the keys of the returns' cells in `hits`, and count them. Mark the vehicle's in `own`."""
    count = 0
    for n in range(len(ends)):
        x, y, z = ends[n, 0], ends[n, 1], ends[n, 2]
        if not is_return((x, y, z)):
            continue
        key, inside, squared = 0, True, 0.0
        for axis in range(3):
            place = origin[axis] + axes[axis, 0] * x + axes[axis, 1] * y + axes[axis, 2] * z
            index = math.floor(place / side)
            squared += (place - vehicle[axis]) ** 2
            inside &= kept[0, axis] <= index <= kept[1, axis]
            key = (key << _BITS) | (index & (_SPAN - 1))
        own[n] = squared < body_radius**2
        if inside and not own[n] and (count == 0 or key != hits[count - 1]):
            hits[count] = key
            count += 1
    return count


@kernel
def _doubt(
    cells: np.ndarray, side: float, kept: np.ndarray, origin: np.ndarray, axes: np.ndarray,
    looked: Sight, doubts: np.ndarray,
) -> None:  # fmt: skip
    """Count against each cell that the scan saw past, and give up those left far behind.

    The sensor's `axes` are rows here.
    """
    low, high, furthest = row_of(kept, 0), row_of(kept, 1), looked.furthest
    forward, left, up = row_of(axes, 0), row_of(axes, 1), row_of(axes, 2)
    middle = side / 2 - origin[0], side / 2 - origin[1], side / 2 - origin[2]
    for n in range(len(cells)):
        i, j, k = cells[n, 0], cells[n, 1], cells[n, 2]
        if not (low[0] <= i <= high[0] and low[1] <= j <= high[1] and low[2] <= k <= high[2]):
            doubts[n] = _DOUBTS
        offset = shifted(middle, (float(i), float(j), float(k)), side)
        away = math.sqrt(dot(offset, offset))
        if away > furthest:
            continue
        place = bin_of((dot(forward, offset), dot(left, offset), dot(up, offset)))
        if looked.surest[place] == 0 or (away < _TOO_NEAR and not looked.returned[place]):
            continue
        # A cell that is narrower than a bin may lie between its beams.
        free = looked.nearest[place] if away * BIN < side else looked.surest[place]
        if away + side < free:
            doubts[n] += 1


@kernel
def _merge(
    old: np.ndarray, doubts: np.ndarray, hits: np.ndarray, first: np.ndarray, keys: np.ndarray,
    renewed: np.ndarray, cells: np.ndarray,
) -> int:  # fmt: skip
    """Two sorted lists of keys as one, without the cells that are given up. Returns its length."""
    count = next_old = next_hit = 0
    while next_old < len(old) or next_hit < len(hits):
        if next_old == len(old) or (next_hit < len(hits) and hits[next_hit] <= old[next_old]):
            key, doubt = hits[next_hit], 0
            next_hit += 1
        else:
            key, doubt = old[next_old], doubts[next_old]
            next_old += 1
        if doubt < _DOUBTS and (count == 0 or key != keys[count - 1]):
            keys[count], renewed[count] = key, doubt
            for axis in range(3):
                packed = key >> (_BITS * (2 - axis))
                cells[count, axis] = first[axis] + ((packed - first[axis]) & (_SPAN - 1))
            count += 1
    return count


@helper
def _in_blocks(seen: Seen, point: Point) -> Point:
    first, side = seen.first, seen.side
    return point[0] / side - first[0], point[1] / side - first[1], point[2] / side - first[2]


@kernel
def _mark_free(
    seen: Seen, origin: np.ndarray, axes: np.ndarray, directions: np.ndarray, ranges: np.ndarray
) -> None:
    """Follow the middle of each bin, and stop a block short of its range."""
    width, depth, height = seen.free.shape
    for row in range(ranges.shape[0]):
        for column in range(ranges.shape[1]):
            a, b, c = directions[row, column]
            dx = axes[0, 0] * a + axes[0, 1] * b + axes[0, 2] * c
            dy = axes[1, 0] * a + axes[1, 1] * b + axes[1, 2] * c
            dz = axes[2, 0] * a + axes[2, 1] * b + axes[2, 2] * c
            x, y, z = _in_blocks(seen, (origin[0], origin[1], origin[2]))
            for _ in range(int(ranges[row, column] / seen.side)):
                if not (0 <= x < width and 0 <= y < depth and 0 <= z < height):
                    break
                seen.free[int(x), int(y), int(z)] = True
                x, y, z = x + dx, y + dy, z + dz
