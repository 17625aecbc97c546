"""Point clouds and depth images, read as rays from their sensor.

A message is taken apart when it comes, and its bytes are read later, by the map's worker.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.errors import InputError

MAX_POINTS = 2**21  # eight times an Ouster's
MAX_PIXELS = 2**23  # a 4K image
_BLOCKS_ACROSS = 160  # a wider image is thinned, to the nearest pixel of each block
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
NO_POINTS = np.zeros((0, 3))


class Rays(NamedTuple):
    """What one scan says, in its own frame."""

    ends: np.ndarray  # (n, 3) returns. Those that are not finite, or are zero, are none.
    unanswered: np.ndarray | None = None  # (m, 3) directions with no return; a cloud cannot tell


class Cloud(NamedTuple):
    """A sensor_msgs/PointCloud2. `fields` holds the name, offset and datatype of each."""

    stamp: int
    frame: str
    height: int
    width: int
    fields: tuple[tuple[str, int, int], ...]
    big_endian: bool
    point_step: int
    row_step: int
    data: Any

    @property
    def kind(self) -> str:
        return "cloud"

    def rays(self) -> Rays:
        """Its points, or an InputError that says why they cannot be read."""
        count, data = self.height * self.width, np.frombuffer(self.data, np.uint8)
        if count > MAX_POINTS:
            raise InputError(f"has {count:,} points, and the limit is {MAX_POINTS:,}")
        if not count:
            return Rays(NO_POINTS)
        row_step = _row_step(len(data), self.height, self.width * self.point_step, self.row_step)
        points = np.empty((self.height, self.width, 3))
        for axis, name in enumerate("xyz"):
            offset, kind = self._field(name)
            strides = row_step, self.point_step
            with np.errstate(invalid="ignore"):  # a signalling NaN
                points[..., axis] = np.ndarray(points.shape[:2], kind, data, offset, strides)
        return Rays(points.reshape(-1, 3))

    def _field(self, name: str) -> tuple[int, np.dtype]:
        found = {field: (offset, datatype) for field, offset, datatype in self.fields}
        if name not in found:
            raise InputError(f"has no field '{name}', only: {', '.join(found)[:200] or 'none'}")
        offset, datatype = found[name]
        if datatype not in _TYPES:
            raise InputError(f"has the unknown datatype {datatype} in its field '{name}'")
        kind = np.dtype((">" if self.big_endian else "<") + _TYPES[datatype])
        if offset + kind.itemsize > self.point_step:
            raise InputError(f"has its field '{name}' beyond its point_step of {self.point_step}")
        return offset, kind


class Camera(NamedTuple):
    """The pinhole of a sensor_msgs/CameraInfo: focal lengths and centre, in pixels."""

    width: int
    height: int
    focal: tuple[float, float]
    centre: tuple[float, float]


class Depth(NamedTuple):
    """A sensor_msgs/Image of distances along z, as REP 118 has it."""

    stamp: int
    frame: str
    height: int
    width: int
    encoding: str
    big_endian: bool
    step: int
    data: Any
    camera: Camera | None = None

    @property
    def kind(self) -> str:
        return "depth image"

    def rays(self) -> Rays:
        """Its nearest pixels, or an InputError that says why they cannot be read."""
        if self.camera is None:
            raise InputError("has no camera_info")
        depths = self._depths()
        size = -(-self.width // _BLOCKS_ACROSS)
        blocks = _blocks(depths, size)
        chosen = np.where(np.isnan(blocks), np.inf, blocks).argmin(axis=2)
        nearest = np.take_along_axis(blocks, chosen[..., None], axis=2)[..., 0]
        rows, columns = size * np.indices(chosen.shape) + np.divmod(chosen, size)
        directions = self._directions(self.camera, columns, rows)
        returned = np.isfinite(nearest)
        ends = directions[returned] * nearest[returned, None]
        return Rays(ends, directions[nearest == np.inf])

    def _depths(self) -> np.ndarray:
        """Metres. Infinite where nothing returned, and NaN where nothing is known."""
        if self.encoding not in _ENCODINGS:
            raise InputError(f"has the encoding '{self.encoding[:40]}', not 16UC1 or 32FC1")
        if not 0 < self.height * self.width <= MAX_PIXELS:
            size = f"{self.width} x {self.height} pixels"
            raise InputError(f"has {size}, but must have from 1 to {MAX_PIXELS:,}")
        kind = np.dtype((">" if self.big_endian else "<") + _ENCODINGS[self.encoding])
        data = np.frombuffer(self.data, np.uint8)
        step = _row_step(len(data), self.height, self.width * kind.itemsize, self.step)
        pixels = np.ndarray((self.height, self.width), kind, data, 0, (step, kind.itemsize))
        if not (pixels > 0).any():
            raise InputError("has no valid pixel: the camera is covered, or too near something")
        if kind.kind == "u":  # whose zero stands for the sky too
            return np.where(pixels > 0, pixels * np.float32(1e-3), np.float32(np.inf))
        return np.where(pixels > 0, pixels, np.float32(np.nan))

    def _directions(self, camera: Camera, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Of pixels, with z = 1. An image that was scaled down keeps its camera's view."""
        width, height, (fx, fy), (cx, cy) = camera
        if not (math.isfinite(fx + fy + cx + cy) and fx > 0 and fy > 0):
            raise InputError(f"has a camera_info with the focal lengths {fx:g} and {fy:g}")
        x = ((columns + 0.5) * (width or self.width) / self.width - 0.5 - cx) / fx
        y = ((rows + 0.5) * (height or self.height) / self.height - 0.5 - cy) / fy
        return np.stack([x, y, np.ones_like(x)], axis=-1)


Scan = Cloud | Depth


def cloud_of(points: np.ndarray, stamp: int, frame: str) -> Cloud:
    """Points (n, 3) in the usual layout."""
    fields, data = (("x", 0, 7), ("y", 4, 7), ("z", 8, 7)), points.astype("<f4").tobytes()
    return Cloud(stamp, frame, 1, len(points), fields, False, 12, len(data), data)


def _row_step(size: int, height: int, needed: int, declared: int) -> int:
    """The bytes from row to row. Drivers have declared wrong ones, so the buffer's size decides."""
    if declared >= needed and size >= declared * (height - 1) + needed:
        return declared
    if size == height * needed or (size > height * needed and declared < needed):
        return needed
    expected = height * max(needed, declared)
    raise InputError(f"is truncated: it has {size:,} bytes, and its header says {expected:,}")


def _blocks(image: np.ndarray, size: int) -> np.ndarray:
    """The pixels (rows, columns, size^2) of square blocks. The last ones are filled with NaN."""
    rows, columns = (-(-length // size) for length in image.shape)
    padded = np.full((rows * size, columns * size), np.nan, np.float32)
    padded[: len(image), : image.shape[1]] = image
    return padded.reshape(rows, size, columns, size).swapaxes(1, 2).reshape(rows, columns, -1)
