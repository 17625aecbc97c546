"""What the rotors can deliver, and when they deliver it."""

import bisect
import math

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings

_MEMORY = 1.0  # seconds of commands to keep; longer than any delay plus any gap that is bridged


def allocate(wrench: np.ndarray, vehicle: VehicleSettings) -> np.ndarray:
    """The wrench cut down so that no single rotor saturates.

    A torque is a difference between rotors, so full torque exists only at half thrust. Roll and
    pitch come first, because they keep the vehicle upright; then thrust; yaw gets what is left.
    """
    thrust, roll, pitch, yaw = wrench.tolist()
    most = vehicle.max_torque
    tilting = abs(roll) / most[0] + abs(pitch) / most[1]
    if tilting > 1:
        roll, pitch, tilting = roll / tilting, pitch / tilting, 1.0
    share = min(max(thrust / vehicle.max_thrust, tilting / 2), 1 - tilting / 2)
    spare = max(2 * min(share, 1 - share) - tilting, 0.0) * most[2]
    return np.array([share * vehicle.max_thrust, roll, pitch, min(max(yaw, -spare), spare)])


class Rotors(Copyable):
    """The control that acts at any time, from the commands sent, their delay and the motors' lag.

    A control is a wrench as accelerations: thrust over mass, and torque over inertia.
    """

    def __init__(self, vehicle: VehicleSettings) -> None:
        self._delay, self._lag = vehicle.command_delay, vehicle.motor_time_constant
        hover = np.array([GRAVITY, 0.0, 0.0, 0.0])
        # From each start time on: the command, and how far the rotors then were from it.
        self._starts: tuple[float, ...] = (-math.inf,)
        self._commands: tuple[tuple[np.ndarray, np.ndarray], ...] = ((hover, np.zeros(4)),)

    def send(self, time: float, control: np.ndarray) -> None:
        """Note a command that answers the odometry of `time`. It replaces any later one."""
        start = time + self._delay
        behind = self.at(start) - control
        last = bisect.bisect_left(self._starts, start)
        first = max(bisect.bisect_left(self._starts, time - _MEMORY) - 1, 1)
        self._starts = (-math.inf, *self._starts[first:last], start)
        self._commands = (self._commands[0], *self._commands[first:last], (control, behind))

    def at(self, time: float) -> np.ndarray:
        """The control that acts at a time."""
        i = bisect.bisect_right(self._starts, time) - 1
        command, behind = self._commands[i]
        return command + behind * self._fade(time - self._starts[i])

    def mean(self, begin: float, end: float) -> np.ndarray:
        """The mean control between two times."""
        if end - begin < 1e-6:
            return self.at(end)
        total, time = np.zeros(4), end
        for i in reversed(range(bisect.bisect_left(self._starts, end))):
            start, (command, behind) = self._starts[i], self._commands[i]
            since = max(start, begin)
            faded = self._fade(since - start) - self._fade(time - start)
            total += command * (time - since) + behind * (self._lag * faded)
            if start <= begin:
                break
            time = since
        return total / (end - begin)

    def _fade(self, age: float) -> float:
        return math.exp(-age / self._lag) if self._lag else 0.0
