"""What every simulated vehicle does: it takes delayed commands, and lets time pass."""

from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.sim.missions import Mission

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
