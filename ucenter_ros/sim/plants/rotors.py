"""A quick plant that is not the model: four lagging rotors, drag, a rate loop, noise and ground."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucenter_ros.models.layout import ATTITUDE, POSITION, RATES, VELOCITY
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.sim.missions import Mission
from ucenter_ros.sim.plants.base import RATE_GAIN, Plant
from ucenter_ros.sim.plants.rotorpy import NOISE
from ucenter_ros.world import poses

_LONGEST = 0.005  # s, of a step
_CORNERS = ((1, -1, 1), (-1, -1, -1), (-1, 1, 1), (1, 1, -1))  # each rotor's roll, pitch and yaw
_USUAL_LAG, _USUAL_DELAY = 0.03, 0.01  # s that a vehicle has at least, whatever is told


class Truth(NamedTuple):
    """The vehicle as it is. Factors are on what the controller is told."""

    mass: float = 1.0  # a factor
    inertia: float = 1.0  # a factor
    thrust: float = 1.0  # delivered over asked
    lag: float | None = None  # s, of the rotors' speed
    delay: float | None = None  # s until a command acts
    rate_gain: float = RATE_GAIN  # 1/s
    drag: tuple[float, float, float] = (0.3, 0.3, 0.15)  # 1/s, on the airspeed along the body axes
    blunt: float = 0.01  # 1/m, on its square
    load_offset: tuple[float, float] = (0.0, 0.0)  # of the centre of mass along body x and y, m
    noise: float = 1.0  # as a multiple of NOISE
    velocity_bias: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of the sensors, in the world
    ground: float = 0.0  # its height
    seed: int = 0


class RotorsPlant(Plant):
    """`truth` may be replaced in flight, to drop a payload or to move the ground."""

    def __init__(
        self, mission: Mission, vehicle: VehicleSettings, command: str, truth: Truth
    ) -> None:
        usual = max(vehicle.command_delay, _USUAL_DELAY)
        delay = usual if truth.delay is None else truth.delay
        super().__init__(mission, replace(vehicle, command_delay=delay), command)
        self.truth = truth
        self.impact = 0.0  # m/s; the hardest that it has met the ground
        self._rng = np.random.default_rng([truth.seed, 1, 3])
        self._air = mission.wind.airflow(0.0)
        weight = truth.mass * vehicle.mass * GRAVITY
        self._wrench[0] = 0.0 if self.grounded else weight / truth.thrust
        self._speeds = [math.sqrt(min(self._wrench[0] / vehicle.max_thrust, 1.0))] * 4  # of full

    @property
    def grounded(self) -> bool:
        return bool(self.state[POSITION][-1] <= self.truth.ground)

    def measure(self) -> np.ndarray:
        error = self.truth.noise * self._rng.standard_normal((4, 3)) * np.array(NOISE)[:, None]
        x = self.state
        attitude = poses.unit(poses.multiply(x[ATTITUDE].tolist(), (1.0, *error[2] / 2)))
        velocity = x[VELOCITY] + error[1] + self.truth.velocity_bias
        return np.concatenate([x[POSITION] + error[0], velocity, attitude, x[RATES] + error[3]])

    def advance(self, dt: float) -> None:
        self._air = self._mission.wind.airflow(self.time + dt / 2)
        super().advance(dt)

    def _integrate(self, dt: float) -> None:
        parts = math.ceil(dt / _LONGEST - 1e-6)
        x, push = self.state.tolist(), self.wind.tolist()
        for _ in range(parts):
            wrench = self._spin(x[RATES], dt / parts)
            middle = self._moved(x, self._slope(x, wrench, push), dt / parts / 2)
            x = self._stopped(x, self._moved(x, self._slope(middle, wrench, push), dt / parts))
        self.state = np.array(x)

    def _spin(self, rates: list[float], dt: float) -> list[float]:
        """Mix the command into the rotors, let their speeds follow, and return the mean wrench."""
        vehicle, truth = self._vehicle, self.truth
        thrust, *torque = self._wrench.tolist()
        if self._by_rates:
            misses = zip(self._rates.tolist(), rates, vehicle.inertia, strict=True)
            torque = [truth.rate_gain * (a - b) * j * truth.inertia for a, b, j in misses]
        roll, pitch, yaw = (
            t / most / 2 for t, most in zip(torque, vehicle.max_torque, strict=True)
        )
        usual = max(vehicle.motor_time_constant, _USUAL_LAG)
        fade = math.exp(-dt / (usual if truth.lag is None else max(truth.lag, 1e-6)))
        shares = []
        for i, (x, y, z) in enumerate(_CORNERS):
            asked = thrust / vehicle.max_thrust + x * roll + y * pitch + z * yaw
            wanted, before = math.sqrt(min(max(asked, 0.0), 1.0)), self._speeds[i]
            self._speeds[i] = wanted + (before - wanted) * fade
            shares.append(truth.thrust * ((before + self._speeds[i]) / 2) ** 2)
        thrust = vehicle.max_thrust * sum(shares) / 4
        torque = [
            most
            / 2
            * sum(corner[axis] * share for corner, share in zip(_CORNERS, shares, strict=True))
            for axis, most in enumerate(vehicle.max_torque)
        ]
        ahead, left = truth.load_offset
        return [thrust, torque[0] - left * thrust, torque[1] + ahead * thrust, torque[2]]

    def _slope(self, x: list[float], wrench: list[float], push: list[float]) -> list[float]:
        truth, attitude, (p, q, r) = self.truth, x[ATTITUDE], x[RATES]
        through = [own - air for own, air in zip(x[VELOCITY], self._air, strict=True)]
        blunt = truth.blunt * math.hypot(*through)
        airspeed = poses.rotate(poses.conjugate(attitude), through)
        force = [-(c + blunt) * v for c, v in zip(truth.drag, airspeed, strict=True)]
        force[-1] += wrench[0] / self._vehicle.mass
        ax, ay, az = (part / truth.mass for part in poses.rotate(attitude, force))
        jx, jy, jz = (truth.inertia * j for j in self._vehicle.inertia)
        return [
            *x[VELOCITY],
            ax + push[0], ay + push[1], az + push[2] - GRAVITY,
            *poses.multiply(attitude, (0.0, p / 2, q / 2, r / 2)),
            (wrench[1] + (jy - jz) * q * r) / jx,
            (wrench[2] + (jz - jx) * r * p) / jy,
            (wrench[3] + (jx - jy) * p * q) / jz,
        ]  # fmt: skip

    def _moved(self, x: list[float], slope: list[float], dt: float) -> list[float]:
        moved = [value + dt * change for value, change in zip(x, slope, strict=True)]
        length = math.hypot(*moved[ATTITUDE])
        moved[ATTITUDE] = [part / length for part in moved[ATTITUDE]]
        return moved

    def _stopped(self, before: list[float], x: list[float]) -> list[float]:
        """The ground stops the vehicle, and sets it level."""
        if x[POSITION][-1] > self.truth.ground:
            return x
        if before[POSITION][-1] > self.truth.ground:
            self.impact = max(self.impact, math.hypot(*before[VELOCITY]))
        half = poses.heading(before[ATTITUDE]) / 2
        place = [*before[POSITION][:-1], self.truth.ground]
        return [*place, 0.0, 0.0, 0.0, math.cos(half), 0.0, 0.0, math.sin(half), 0.0, 0.0, 0.0]
