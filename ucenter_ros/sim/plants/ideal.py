"""The plant that is exactly what the controller is told."""

import math

import numpy as np

from ucenter_ros.models.layout import ATTITUDE, Z
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.sim.missions import Mission, hover
from ucenter_ros.sim.plants.base import RATE_GAIN, Plant
from ucenter_ros.world import poses


class IdealPlant(Plant):
    """The rigid body that the `vehicle.*` parameters describe, with perfect sensors.

    It has a ground, at z = 0, only if asked.
    """

    def __init__(
        self, mission: Mission, vehicle: VehicleSettings, command: str, ground: bool = False
    ) -> None:
        super().__init__(mission, vehicle, command)
        self._ground = ground
        self._acting = self._wrench = self._wrench * (not ground)
        self._upper = np.array([vehicle.max_thrust, *vehicle.max_torque])
        self._lower = self._upper * (0, -1, -1, -1)

    def _integrate(self, dt: float) -> None:
        asked, x, wind = self._wrench.copy(), self.state, self.wind.tolist()
        if self._by_rates:
            asked[1:] = RATE_GAIN * (self._rates - x[10:]) * self._vehicle.inertia
        asked = asked.clip(self._lower, self._upper)
        lag = self._vehicle.motor_time_constant
        fade = math.exp(-dt / lag) if lag else 0.0
        mean = (asked + (self._acting - asked) * (lag / dt * (1 - fade))).tolist()
        self._acting = asked + (self._acting - asked) * fade
        k1 = self._slope(x, mean, wind)
        k2 = self._slope(x + dt / 2 * k1, mean, wind)
        k3 = self._slope(x + dt / 2 * k2, mean, wind)
        k4 = self._slope(x + dt * k3, mean, wind)
        self.state = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        self.state[6:10] /= np.linalg.norm(self.state[6:10])
        if self._ground and self.state[Z] <= 0:
            self.state = hover((*x[:Z], 0.0), poses.heading(x[ATTITUDE].tolist()))

    def _slope(self, state: np.ndarray, wrench: list[float], wind: list[float]) -> np.ndarray:
        vx, vy, vz, w, x, y, z, p, q, r = state[3:].tolist()
        lift, (jx, jy, jz) = wrench[0] / self._vehicle.mass, self._vehicle.inertia
        return np.array([
            vx, vy, vz,
            wind[0] + 2 * lift * (x * z + w * y),
            wind[1] + 2 * lift * (y * z - w * x),
            wind[2] + lift * (w * w - x * x - y * y + z * z) - GRAVITY,
            (-x * p - y * q - z * r) / 2, (w * p + y * r - z * q) / 2,
            (w * q + z * p - x * r) / 2, (w * r + x * q - y * p) / 2,
            (wrench[1] + (jy - jz) * q * r) / jx,
            (wrench[2] + (jz - jx) * r * p) / jy,
            (wrench[3] + (jx - jy) * p * q) / jz,
        ])  # fmt: skip
