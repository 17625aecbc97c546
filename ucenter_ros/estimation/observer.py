"""A linear observer of the accelerations that the model does not explain."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ucenter_ros.estimation.rotors import bounded
from ucenter_ros.estimation.settings import ObserverSettings
from ucenter_ros.models.layout import ANGULAR, ATTITUDE, POSITION, RATES, VELOCITY
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.world import poses

MAX_GAP = 0.5  # s; over a longer gap in the odometry nothing is learned
# A vehicle that stays within these of one pose for this long may be on the ground or disarmed.
STILL_METRES, STILL_RADIANS, STILL_SECONDS = 0.1, 0.07, 0.3
# Until it moves, the estimate stays this close to what it was (m/s^2 and rad/s^2).
STILL_BAND = np.array([0.7, 0.7, 1.5, 2.0, 2.0, 2.0])
# A larger surprise in velocity or rate is an impact or a glitch (m/s and rad/s).
MAX_SURPRISE = 0.5, 0.5, 0.5, 3.0, 3.0, 3.0
NO_DRAG = np.zeros(3)


class Acting(Protocol):
    def mean(self, begin: float, end: float) -> np.ndarray:
        """The mean control that acts between two times."""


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

    def less(self, explained: np.ndarray) -> "Estimate":
        """The same, once the model has taken over a part of the disturbance."""
        rest = self.rest._replace(disturbance=self.rest.disturbance - explained)
        return self._replace(disturbance=self.disturbance - explained, rest=rest)


def start(time: float, state: np.ndarray, disturbance: np.ndarray) -> Estimate:
    """The estimate at a state that continues none."""
    now = state.tolist()
    rest = Rest(time, now[POSITION], now[ATTITUDE], disturbance)
    return Estimate(time, now, np.array(now[VELOCITY] + now[RATES]), disturbance, rest)


def observe(
    last: Estimate | None,
    time: float,
    state: np.ndarray,
    rotors: Acting,
    vehicle: VehicleSettings,
    tuning: ObserverSettings,
    drag: np.ndarray = NO_DRAG,
    rate_offset: np.ndarray | None = None,
) -> Estimate:
    """The estimate after one more measurement.

    It predicts with the wrench that really acted, so saturation, delay and lag do not wind it up.
    A rate loop hides a torque but for the offset that it leaves in the rates. `rate_offset` is
    then that offset, as the angular acceleration whose command would cancel it.
    """
    if last is None or not 0 <= time - last.time <= MAX_GAP:
        return start(time, state, np.zeros(6) if last is None else last.disturbance)
    dt = time - last.time
    if dt < 1e-5 or not tuning.enabled:
        return last
    now, control = state.tolist(), rotors.mean(last.time, time).tolist()
    before, after = (
        _acceleration(end, control, drag.tolist(), vehicle) for end in (last.state, now)
    )
    # Both poles of each axis's error lie at -bandwidth, whatever dt is.
    poles = [math.exp(-tuning.bandwidth * dt)] * 3 + [math.exp(-tuning.torque_bandwidth * dt)] * 3
    twist, was = last.twist.tolist(), last.disturbance.tolist()
    disturbance = was.copy()
    for axis, measured in enumerate(now[VELOCITY] + now[RATES]):
        predicted = twist[axis] + dt * ((before[axis] + after[axis]) / 2 + was[axis])
        pole, most = poles[axis], MAX_SURPRISE[axis]
        surprise = min(max(measured - predicted, -most), most)
        twist[axis] = measured - pole * pole * surprise
        disturbance[axis] += (1 - pole) * (1 - pole) / dt * surprise
    if rate_offset is not None:
        kept = math.exp(-tuning.torque_bandwidth / 3 * dt)
        pairs = zip(rate_offset.tolist(), was[ANGULAR], strict=True)
        disturbance[ANGULAR] = [offset + kept * (old - offset) for offset, old in pairs]

    turning = [0.4 * most / j for most, j in zip(vehicle.max_torque, vehicle.inertia, strict=True)]
    found = np.array(bounded(disturbance, [tuning.max_acceleration] * 3 + turning), float)
    rest = last.rest
    if _moved(rest, now):
        rest = Rest(time, now[POSITION], now[ATTITUDE], found)
    elif time - rest.time > STILL_SECONDS:
        found = rest.disturbance + bounded((found - rest.disturbance).tolist(), STILL_BAND.tolist())
    return Estimate(time, now, np.array(twist), found, rest)


def _moved(rest: Rest, state: list[float]) -> bool:
    alike = abs(sum(a * b for a, b in zip(rest.attitude, state[ATTITUDE], strict=True)))
    moved = math.dist(rest.position, state[POSITION])
    return moved > STILL_METRES or alike < math.cos(STILL_RADIANS / 2)


def _acceleration(
    state: list[float], control: list[float], drag: list[float], vehicle: VehicleSettings
) -> tuple[float, ...]:
    """The model's six accelerations, in plain floats for speed."""
    (lift, roll, pitch, yaw), (jx, jy, jz) = control, vehicle.inertia
    attitude, (p, q, r) = state[ATTITUDE], state[RATES]
    u, v, w = poses.rotate(poses.conjugate(attitude), state[VELOCITY])
    x, y, z = poses.rotate(attitude, (-drag[0] * u, -drag[1] * v, lift - drag[2] * w))
    return (
        x,
        y,
        z - GRAVITY,
        roll - (jz - jy) / jx * q * r,
        pitch - (jx - jz) / jy * r * p,
        yaw - (jy - jx) / jz * p * q,
    )
