"""The distance field of a set of occupied cells, and how it is sampled.

It is the exact Euclidean transform, cut off at a few cells: the least of `square + offset^2` is
taken along z, y and x in turn. With squares that fit a byte, that is 32 cells to an instruction.
"""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.world.kernels import Point, helper, index, kernel, put_row, row_of

MOST_CELLS = 15  # of reach, whose square must fit a byte
_AT_ONCE = 4  # offsets in one pass over a slab, which is bound by its loads and stores
_Pair = tuple[np.ndarray, np.ndarray]  # a slab's neighbours on both sides


class Field(NamedTuple):
    """Squared distances, in cells, from each cell's centre to the nearest occupied cell's."""

    squares: np.ndarray  # (X, Y, Z) uint8, at most cells**2
    corner: np.ndarray  # (3,) the centre of the cell (0, 0, 0)
    axes: np.ndarray  # (3, 3) whose columns are the directions of the grid
    side: float  # m
    cells: int  # how far it reaches

    def placed(self, translation: np.ndarray, rotation: np.ndarray) -> "Field":
        """The same field, seen from a frame in which its own has this pose."""
        return self._replace(corner=translation + rotation @ self.corner, axes=rotation @ self.axes)

    def bounds(self) -> np.ndarray:
        """The lower and upper corners (2, 3) of an upright box that holds the occupied cells."""
        rim = self.cells + 1
        edges = self.axes * (self.side * (np.array(self.squares.shape) - 2 * rim))
        first = self.corner + self.axes.sum(axis=1) * self.side * (rim - 0.5)
        return first + np.array([edges.clip(max=0).sum(1), edges.clip(min=0).sum(1)])


NO_FIELD = Field(np.zeros((0, 0, 0), np.uint8), np.zeros(3), np.eye(3), 1.0, 0)


def coarseness(side: float, reach: float) -> int:
    """How many cells of this side, along an axis, make one of a field that can reach so far."""
    return max(math.ceil(reach / side / MOST_CELLS - 1e-9), 1)


def distance_field(
    low: np.ndarray, high: np.ndarray, window: np.ndarray, side: float, reach: float
) -> Field:
    """The field of blocks of cells, each from `low` to `high` (n, 3) inclusive.

    Cell i spans from `i * side` to `(i + 1) * side`. The field covers the blocks, as far as they
    are within the cells of `window` (2, 3), and a rim as wide as its reach.
    """
    cells = min(math.ceil(reach / side - 1e-9), MOST_CELLS)
    extent = np.array([window[1], window[0]])
    _extend(low, high, window, extent)
    if (extent[0] > extent[1]).any():
        return NO_FIELD
    first = np.maximum(extent[0], window[0]) - cells - 1
    last = np.minimum(extent[1], window[1]) + cells + 1
    squares = np.full(last - first + 1, cells**2, np.uint8)
    _paint(squares, low, high, first, cells + 1)
    slabs = squares.reshape(len(squares), -1)
    ring = np.empty((2 * cells, slabs.shape[1]), np.uint8)
    padded = np.full((2, slabs.shape[1] + 2 * cells * squares.shape[2]), cells**2, np.uint8)
    _spread(slabs, squares.shape[2], cells, padded, ring)
    return Field(squares, (first + 0.5) * side, np.eye(3), side, cells)


@kernel
def _extend(low: np.ndarray, high: np.ndarray, window: np.ndarray, extent: np.ndarray) -> None:
    """Widen `extent` to hold each block that meets the window."""
    (left, front, bottom), (right, back, top) = row_of(window, index(0)), row_of(window, index(1))
    least, most = row_of(extent, index(0)), row_of(extent, index(1))
    for n in range(len(low)):
        (i, j, k), (x, y, z) = row_of(low, n), row_of(high, n)
        if i <= right and x >= left and j <= back and y >= front and k <= top and z >= bottom:
            least = min(least[0], i), min(least[1], j), min(least[2], k)
            most = max(most[0], x), max(most[1], y), max(most[2], z)
    put_row(extent, index(0), least)
    put_row(extent, index(1), most)


@kernel
def _paint(
    squares: np.ndarray, low: np.ndarray, high: np.ndarray, first: np.ndarray, rim: int
) -> None:
    """Put zeros where the blocks are, but not in the rim."""
    width, depth, height = squares.shape
    x, y, z = first[0], first[1], first[2]
    for n in range(len(low)):
        for i in range(max(low[n, 0] - x, rim), min(high[n, 0] - x + 1, width - rim)):
            for j in range(max(low[n, 1] - y, rim), min(high[n, 1] - y + 1, depth - rim)):
                for k in range(max(low[n, 2] - z, rim), min(high[n, 2] - z + 1, height - rim)):
                    squares[i, j, k] = 0


@kernel
def _spread(
    slabs: np.ndarray, height: int, cells: int, padded: np.ndarray, ring: np.ndarray
) -> None:
    """Along z, y and x, in place. `ring` holds the few slabs in between, in the CPU's cache.

    A slab is taken as one long row, padded at both ends. The rim keeps its columns apart.
    """
    width, size = slabs.shape
    pad = cells * height
    plain, along_z = padded[0], padded[1]
    for i in range(width + cells):
        if i < width:
            own, across = slabs[i], ring[i % len(ring)]
            source = along_z[pad : pad + size]
            _copy(plain[pad : pad + size], own)
            _copy(source, own)
            _along(source, plain, pad, index(1), cells)
            _copy(across, source)
            _along(across, along_z, pad, height, cells)
        done = i - cells
        if done >= 0:
            _copy(slabs[done], ring[done % len(ring)])
            for first in range(1, cells, _AT_ONCE):
                a, b, c, d = apart = _group(first, cells)
                _lower(
                    slabs[done], _slabs(ring, done, a, width), _slabs(ring, done, b, width),
                    _slabs(ring, done, c, width), _slabs(ring, done, d, width), apart,
                )  # fmt: skip


@helper
def _copy(into: np.ndarray, source: np.ndarray) -> None:
    for n in range(len(into)):
        into[n] = source[n]


@helper
def _along(into: np.ndarray, row: np.ndarray, pad: int, stride: int, cells: int) -> None:
    """Lower a slab by the neighbours that it has in a padded copy, `stride` apart."""
    for first in range(1, cells, _AT_ONCE):
        a, b, c, d = apart = _group(first, cells)
        _lower(
            into, _shifts(row, pad, a * stride), _shifts(row, pad, b * stride),
            _shifts(row, pad, c * stride), _shifts(row, pad, d * stride), apart,
        )  # fmt: skip


@helper
def _group(first: int, cells: int) -> tuple[int, int, int, int]:
    """Offsets from `first` on. The last within reach is repeated to fill the group."""
    last = cells - 1
    return first, min(first + 1, last), min(first + 2, last), min(first + 3, last)


@helper
def _shifts(row: np.ndarray, pad: int, shift: int) -> _Pair:
    return row[pad - shift :], row[pad + shift :]


@helper
def _slabs(ring: np.ndarray, middle: int, apart: int, width: int) -> _Pair:
    return ring[max(middle - apart, 0) % len(ring)], ring[
        min(middle + apart, width - 1) % len(ring)
    ]


@helper
def _lower(
    into: np.ndarray, a: _Pair, b: _Pair, c: _Pair, d: _Pair, apart: tuple[int, int, int, int]
) -> None:
    """By the neighbours at four offsets, furthest first, so that only the last sum can overflow."""
    byte = np.uint8
    to_a, to_b = byte(apart[0] ** 2), byte(apart[1] ** 2 - apart[0] ** 2)
    to_c, to_d = byte(apart[2] ** 2 - apart[1] ** 2), byte(apart[3] ** 2 - apart[2] ** 2)
    ceiling = byte(255 - to_a)
    for n in range(len(into)):
        least = byte(min(d[0][n], d[1][n]) + to_d)
        least = byte(min(c[0][n], c[1][n], least) + to_c)
        least = byte(min(b[0][n], b[1][n], least) + to_b)
        into[n] = min(into[n], byte(min(a[0][n], a[1][n], least, ceiling) + to_a))


@helper
def in_cells(field: Field, point: Point) -> Point:
    """A point in the grid's own coordinates, in which centres are whole numbers."""
    corner, axes = field.corner, field.axes
    x, y, z = point[0] - corner[0], point[1] - corner[1], point[2] - corner[2]
    return (
        (x * axes[0, 0] + y * axes[1, 0] + z * axes[2, 0]) / field.side,
        (x * axes[0, 1] + y * axes[1, 1] + z * axes[2, 1]) / field.side,
        (x * axes[0, 2] + y * axes[1, 2] + z * axes[2, 2]) / field.side,
    )


@helper
def centre_distance(field: Field, point: Point) -> float:
    """From a point to the nearest occupied cell's centre; infinite beyond the field's reach."""
    squares = field.squares
    width, depth, height = squares.shape
    x, y, z = in_cells(field, point)
    if not (0 <= x < width - 1 and 0 <= y < depth - 1 and 0 <= z < height - 1):
        return math.inf
    i, j, k = int(x), int(y), int(z)
    x, y, z = x - i, y - j, z - k
    square = 0.0
    for a in range(2):
        for b in range(2):
            along_z = (1 - z) * squares[i + a, j + b, k] + z * squares[i + a, j + b, k + 1]
            square += (x if a else 1 - x) * (y if b else 1 - y) * along_z
    return field.side * math.sqrt(square) if square < field.cells**2 - 1e-6 else math.inf


@helper
def nearest_cell(field: Field, x: float, y: float, z: float) -> tuple[int, int, int]:
    """The occupied cell at the foot of the field's slope, from grid coordinates; or -1s."""
    squares = field.squares
    width, depth, height = squares.shape
    if not (0 <= x <= width - 1 and 0 <= y <= depth - 1 and 0 <= z <= height - 1):
        return -1, -1, -1
    cell = int(x + 0.5), int(y + 0.5), int(z + 0.5)
    if squares[cell] >= field.cells**2:
        return -1, -1, -1
    while squares[cell] > 0:
        i, j, k = cell
        for step in (-1, 1):
            if 0 <= i + step < width and squares[i + step, j, k] < squares[cell]:
                cell = i + step, j, k
            if 0 <= j + step < depth and squares[i, j + step, k] < squares[cell]:
                cell = i, j + step, k
            if 0 <= k + step < height and squares[i, j, k + step] < squares[cell]:
                cell = i, j, k + step
        if cell == (i, j, k):
            return -1, -1, -1
    return cell
