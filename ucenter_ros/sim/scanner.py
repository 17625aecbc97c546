"""A mission's range sensor in flight: when it scans, and what it sees from a pose."""

import numpy as np

from ucenter_ros.models.layout import ATTITUDE, POSITION
from ucenter_ros.sim.missions import Mission
from ucenter_ros.sim.sensors import OPTICAL_FRAME, OPTICAL_MOUNT, DepthCamera, Sensor
from ucenter_ros.sim.worlds import rays
from ucenter_ros.world import poses
from ucenter_ros.world.mapping.ranges import Camera, Scan
from ucenter_ros.world.transforms import Link

BODY = "base_link"
MOUNT = Link(0, BODY, OPTICAL_FRAME, OPTICAL_MOUNT)


class Scanner:
    """Construction compiles. The ground is at z = 0, unless a world of cubes has its own."""

    def __init__(self, mission: Mission, sensor: Sensor, seed: int = 0) -> None:
        self._mission, self._sensor = mission, sensor
        self._rng = np.random.default_rng([seed, 15])
        self._due = 0
        self.scans(0, 0.0, mission.start)
        self._due = 0

    def is_due(self, stamp: int) -> bool:
        return stamp >= self._due

    def scans(self, stamp: int, time: float, state: np.ndarray) -> list[Scan | Camera]:
        """The messages that are due at a stamp. `time` is the mission's."""
        if not self.is_due(stamp):
            return []
        period, mission = round(1e9 / self._sensor.rate), self._mission
        self._due = max(self._due, stamp - period // 2) + period
        origin, axes = poses.arrays((state[POSITION].tolist(), state[ATTITUDE].tolist()))
        world = mission.obstacles_at(time), mission.cubes, None if mission.cubes else 0.0

        def look(directions: np.ndarray, furthest: float) -> np.ndarray:
            return rays.ranges(origin, directions @ axes.T, furthest, *world)

        scan = self._sensor.scan(look, stamp, BODY, self._rng)
        return [self._sensor.camera, scan] if isinstance(self._sensor, DepthCamera) else [scan]
