"""A linear observer of the accelerations that the model does not explain."""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.estimation.rotors import Rotors
from ucenter_ros.estimation.settings import ObserverSettings
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings

MAX_GAP = 0.5  # s; over a longer gap in the odometry nothing is learned
# A vehicle that stays within these of one pose for this long may be on the ground or disarmed.
STILL_METRES, STILL_RADIANS, STILL_SECONDS = 0.1, 0.07, 0.3
# Until it moves, the estimate stays this close to what it was (m/s^2 and rad/s^2).
STILL_BAND = np.array([0.7, 0.7, 1.5, 2.0, 2.0, 2.0])
# A larger surprise in velocity or rate is an impact or a glitch (m/s and rad/s).
MAX_SURPRISE = np.array([0.5, 0.5, 0.5, 3.0, 3.0, 3.0])


class Rest(NamedTuple):
    """Where and when the vehicle last moved, and the disturbance estimated then."""

    time: float
    position: list[float]
    attitude: list[float]
    disturbance: np.ndarray


class Estimate(NamedTuple):
    """The observer's state. Six-vectors are a world-frame linear and a body-frame angular part."""

    time: float
    state: list[float]  # as measured
    twist: np.ndarray  # (6,) filtered velocity and body rate
    disturbance: np.ndarray  # (6,) m/s^2 and rad/s^2
    rest: Rest


def observe(
    last: Estimate | None,
    time: float,
    state: np.ndarray,
    rotors: Rotors,
    vehicle: VehicleSettings,
    tuning: ObserverSettings,
) -> Estimate:
    """The estimate after one more measurement.

    It predicts with the wrench that really acted, so saturation, delay and lag do not wind it up.
    """
    now = state.tolist()
    measured = np.array(now[3:6] + now[10:])
    if last is None or not 0 <= time - last.time <= MAX_GAP:
        disturbance = np.zeros(6) if last is None else last.disturbance
        rest = Rest(time, now[:3], now[6:10], disturbance)
        return Estimate(time, now, measured, disturbance, rest)
    dt = time - last.time
    if dt < 1e-5 or not tuning.enabled:
        return last
    modelled = _acceleration(last.state, now, rotors.mean(last.time, time), vehicle)
    predicted = last.twist + dt * (modelled + last.disturbance)
    surprise = _within(measured - predicted, MAX_SURPRISE)

    # Both poles of each axis's error lie at -bandwidth, whatever dt is.
    pole = np.array(
        [math.exp(-tuning.bandwidth * dt)] * 3 + [math.exp(-tuning.torque_bandwidth * dt)] * 3
    )
    twist = measured - pole**2 * surprise
    disturbance = last.disturbance + (1 - pole) ** 2 / dt * surprise

    turning = [0.4 * most / j for most, j in zip(vehicle.max_torque, vehicle.inertia, strict=True)]
    disturbance = _within(disturbance, np.array([tuning.max_acceleration] * 3 + turning))
    rest = last.rest
    if _moved(rest, now):
        rest = Rest(time, now[:3], now[6:10], disturbance)
    elif time - rest.time > STILL_SECONDS:
        disturbance = rest.disturbance + _within(disturbance - rest.disturbance, STILL_BAND)
    return Estimate(time, now, twist, disturbance, rest)


def _within(values: np.ndarray, bound: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(values, -bound), bound)


def _moved(rest: Rest, state: list[float]) -> bool:
    alike = abs(sum(a * b for a, b in zip(rest.attitude, state[6:10], strict=True)))
    return math.dist(rest.position, state[:3]) > STILL_METRES or alike < math.cos(STILL_RADIANS / 2)


def _acceleration(
    before: list[float], after: list[float], control: np.ndarray, vehicle: VehicleSettings
) -> np.ndarray:
    """The model's mean acceleration between two states, in plain floats for speed."""
    lift, roll, pitch, yaw = control.tolist()
    jx, jy, jz = vehicle.inertia
    first, second = (
        (
            2 * lift * (x * z + w * y),
            2 * lift * (y * z - w * x),
            lift * (1 - 2 * (x * x + y * y)) - GRAVITY,
            roll - (jz - jy) / jx * q * r,
            pitch - (jx - jz) / jy * r * p,
            yaw - (jy - jx) / jz * p * q,
        )
        for w, x, y, z, p, q, r in (before[6:], after[6:])
    )
    return np.array([(a + b) / 2 for a, b in zip(first, second, strict=True)])
