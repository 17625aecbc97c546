"""What the rotors can deliver, and when they deliver it."""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings

# A rate command is the body rate that the commanded torque would reach after this long.
RATE_LOOKAHEAD = 0.1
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


def bounded(values: Iterable[float], most: Iterable[float]) -> list[float]:
    """Each within its bound to either side. For so few, plain floats are faster than NumPy."""
    return [
        bound if value > bound else -bound if value < -bound else value
        for value, bound in zip(values, most, strict=True)
    ]


class Lagged(Copyable):
    """What acts at any time, from commands that pass a delay and a first-order lag.

    Both may be changed. Until the first command, `resting` acts.
    """

    def __init__(self, resting: np.ndarray, delay: float = 0.0, lag: float = 0.0) -> None:
        self.delay, self.lag = delay, lag
        self.hold(resting)

    def hold(self, command: np.ndarray) -> None:
        """Forget the commands so far: this one has always acted."""
        # From each time of sending on: the command, and how far from it the lag then was. They
        # are plain floats, for speed.
        self._times: tuple[float, ...] = (-math.inf,)
        self._commands: tuple[list[tuple[float, float]], ...] = (
            [(c, 0.0) for c in command.tolist()],
        )

    def send(self, time: float, control: np.ndarray) -> None:
        """Note a command that answers the odometry of `time`. It replaces any later one."""
        pairs = zip(control.tolist(), self._undelayed(time), strict=True)
        entry = [(command, acting - command) for command, acting in pairs]
        last = bisect.bisect_left(self._times, time)
        first = max(bisect.bisect_left(self._times, time - _MEMORY) - 1, 1)
        self._times = (-math.inf, *self._times[first:last], time)
        self._commands = (self._commands[0], *self._commands[first:last], entry)

    def at(self, time: float) -> np.ndarray:
        """What acts at a time."""
        return np.array(self._undelayed(time - self.delay))

    def mean(self, begin: float, end: float) -> np.ndarray:
        """The mean between two times."""
        if end - begin < 1e-6:
            return self.at(end)
        begin, end = begin - self.delay, end - self.delay
        total, time = [0.0] * len(self._commands[0]), end
        for i in reversed(range(bisect.bisect_left(self._times, end))):
            start = self._times[i]
            since = max(start, begin)
            held = (time - since) / (end - begin)
            faded = (
                self.lag * (self._fade(since - start) - self._fade(time - start)) / (end - begin)
            )
            for axis, (command, behind) in enumerate(self._commands[i]):
                total[axis] += command * held + behind * faded
            if start <= begin:
                break
            time = since
        return np.array(total)

    def _undelayed(self, time: float) -> list[float]:
        i = bisect.bisect_right(self._times, time) - 1
        fade = self._fade(time - self._times[i])
        return [command + behind * fade for command, behind in self._commands[i]]

    def _fade(self, age: float) -> float:
        return math.exp(-age / self.lag) if self.lag else 0.0


class Rotors(Lagged):
    """The control that the rotors deliver: thrust over mass, and torque over inertia."""

    def __init__(self, vehicle: VehicleSettings) -> None:
        hover = np.array([GRAVITY / vehicle.thrust_gain, 0.0, 0.0, 0.0])
        super().__init__(hover, vehicle.command_delay, vehicle.motor_time_constant)
