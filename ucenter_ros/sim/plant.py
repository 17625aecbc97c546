"""The simulated vehicles. They share no code with the controller's model."""

import math
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from ucenter_ros.control.settings import GRAVITY, Settings, VehicleSettings
from ucenter_ros.errors import InputError, nearest
from ucenter_ros.sim.missions import Mission

PLANTS = ("ideal", "rotorpy")
COMMANDS = ("wrench", "rates")
RATE_GAIN = 20.0  # 1/s, of the autopilot's loop that turns a rate error into torque


class Plant(ABC):
    """A vehicle in the mission's wind, which obeys each command after `vehicle.command_delay`."""

    def __init__(self, mission: Mission, vehicle: VehicleSettings, command: str) -> None:
        self.time = 0.0
        self.state = mission.start.copy()  # the truth: position, world velocity, attitude, rates
        self._mission, self._vehicle, self._by_rates = mission, vehicle, command == "rates"
        self._wrench, self._rates = np.array([vehicle.mass * GRAVITY, 0, 0, 0]), np.zeros(3)
        self._pending: deque[tuple[float, np.ndarray, np.ndarray]] = deque()

    @property
    def wind(self) -> np.ndarray:
        """The wind's true acceleration now."""
        return self._mission.wind.at(self.time, self.state[:3])

    def measure(self) -> np.ndarray:
        """The state as the sensors give it."""
        return self.state.copy()

    def command(self, wrench: np.ndarray, rates: np.ndarray) -> None:
        """Send a command, which holds until the next. A plant flown by rates ignores the torque."""
        due = self.time + self._vehicle.command_delay
        self._pending.append((due, np.array(wrench, float), np.array(rates, float)))

    def advance(self, dt: float) -> None:
        """Let `dt` seconds pass."""
        end = self.time + dt
        longest = 0.005 if self._by_rates else 0.01
        while end - self.time > 1e-9:
            while self._pending and self._pending[0][0] <= self.time + 1e-9:
                _, self._wrench, self._rates = self._pending.popleft()
            until = min(end, self.time + longest, self._pending[0][0] if self._pending else end)
            self._integrate(until - self.time)
            self.time = until
        self.time = end

    @abstractmethod
    def _integrate(self, dt: float) -> None:
        """Move `state` on by one short step under the present command and wind."""


class IdealPlant(Plant):
    """The rigid body that the `vehicle.*` parameters describe, with perfect sensors."""

    def __init__(self, mission: Mission, vehicle: VehicleSettings, command: str) -> None:
        super().__init__(mission, vehicle, command)
        self._acting = self._wrench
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


def make_plant(
    name: str, mission: Mission, settings: Settings, seed: int = 0, command: str = "wrench"
) -> Plant:
    """A plant by name, for the vehicle in the settings. The seed draws RotorPy's flaws."""
    if name not in PLANTS:
        raise InputError(f"unknown plant {name!r}; {nearest(name, PLANTS)}")
    if command not in COMMANDS:
        raise InputError(f"unknown kind of command {command!r}; {nearest(command, COMMANDS)}")
    if name == "ideal":
        return IdealPlant(mission, settings.vehicle, command)
    from ucenter_ros.sim.rotorpy_plant import Flaws, RotorPyPlant

    return RotorPyPlant(mission, settings.vehicle, command, Flaws.drawn(seed))
