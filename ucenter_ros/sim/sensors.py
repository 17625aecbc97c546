"""A simulated lidar and depth camera. Both sit at the vehicle's centre, and scan in an instant."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ucenter_ros.world.mapping.ranges import Camera, Cloud, Depth, cloud_of

# From unit directions (n, 3) in the body's axes and a longest range, to the range of each.
Look = Callable[[np.ndarray, float], np.ndarray]

OPTICAL_FRAME = "camera_optical"
OPTICAL_MOUNT = (0.0, 0.0, 0.0), (0.5, -0.5, 0.5, -0.5)  # of that frame, on the body


@dataclass(frozen=True)
class Lidar:
    """A spinning lidar. Its cloud is in the body's frame, and leaves out what does not return."""

    rays: int = 12_000
    beams: int = 32
    elevation: float = math.radians(30)  # above and below
    range: float = 15.0
    noise: float = 0.02  # m
    rate: float = 10.0  # Hz

    @cached_property
    def _directions(self) -> np.ndarray:
        up, around = np.meshgrid(
            np.linspace(-self.elevation, self.elevation, self.beams),
            np.linspace(-math.pi, math.pi, self.rays // self.beams, endpoint=False),
            indexing="ij",
        )
        parts = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
        return np.stack(parts, axis=-1).reshape(-1, 3)

    def scan(self, look: Look, stamp: int, body: str, rng: np.random.Generator) -> Cloud:
        found = look(self._directions, self.range)
        hit = np.isfinite(found)
        found = found[hit] + self.noise * rng.standard_normal(hit.sum())
        return cloud_of(self._directions[hit] * found[:, None], stamp, body)


@dataclass(frozen=True)
class DepthCamera:
    """A forward stereo camera. Its image is in millimetres, and zero where it measures nothing."""

    width: int = 160
    height: int = 96
    view: float = math.radians(87)  # from side to side
    nearest: float = 0.2
    range: float = 10.0
    noise: float = 0.002  # 1/m: times the square of the depth
    rate: float = 15.0

    @cached_property
    def camera(self) -> Camera:
        focal = self.width / 2 / math.tan(self.view / 2)
        centre = (self.width - 1) / 2, (self.height - 1) / 2
        return Camera(self.width, self.height, (focal, focal), centre)

    @cached_property
    def _directions(self) -> np.ndarray:
        rows, columns = np.indices((self.height, self.width)).reshape(2, -1)
        (focal, _), (across, down) = self.camera.focal, self.camera.centre
        rays = np.column_stack([np.full(len(rows), focal), across - columns, down - rows])
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def scan(self, look: Look, stamp: int, body: str, rng: np.random.Generator) -> Depth:
        depth = look(self._directions, self.range) * self._directions[:, 0]
        depth[~np.isfinite(depth) | (depth < self.nearest)] = 0
        depth += self.noise * depth**2 * rng.standard_normal(len(depth))
        data = np.rint(1e3 * depth).astype("<u2").tobytes()
        size = self.height, self.width
        return Depth(stamp, OPTICAL_FRAME, *size, "16UC1", False, 2 * self.width, data)


Sensor = Lidar | DepthCamera
SENSORS: dict[str, Sensor] = {"lidar": Lidar(), "depth": DepthCamera()}
