"""The controller of last resort: level out, stop, and hover. It needs no solver."""

import math

import numpy as np

from ucenter_ros.control.settings import Settings
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.world import poses

_LEASH = 1.0  # m; the point of rest is dragged along, so the vehicle never flies far back
_TILT = 0.5  # rad, unless limits.tilt is less
_CLIMB_GAIN = 3.0  # 1/s


def rate_gain(period: float, settings: Settings) -> float:
    """The fastest loop on body rates that the lag, the delay and the period of commands allow."""
    vehicle = settings.vehicle
    return min(0.8 / (vehicle.motor_time_constant + vehicle.command_delay + period), 16.0)


def brake(
    state: np.ndarray, rest: np.ndarray, disturbance: np.ndarray, period: float, settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The wrench, the body rates and the next point of rest.

    Three nested loops, on velocity, tilt and rate, each slower than the one inside it.
    `disturbance` is an acceleration and a torque.
    """
    vehicle, limits = settings.vehicle, settings.limits
    spin_gain = rate_gain(period, settings)
    tilt_gain = spin_gain / 2.5
    gains = np.array([tilt_gain / 2.5, tilt_gain / 2.5, _CLIMB_GAIN])

    away = (state[:3] - rest).clip(-_LEASH, _LEASH)
    force = -gains * (state[3:6] + gains / 4 * away) - disturbance[:3]
    force[2] = max(force[2] + GRAVITY, 0.3 * GRAVITY)
    most = force[2] * math.tan(min(limits.tilt, _TILT))
    force[:2] *= most / max(math.hypot(*force[:2]), most)

    q = state[6:10].tolist()
    x, y, z = poses.rotate(poses.conjugate(q), force.tolist())
    sine = math.hypot(x, y)
    axis = np.array([-y / sine, x / sine, 0.0] if sine > 1e-9 else [1.0, 0.0, 0.0])
    fastest = np.array(limits.body_rate)
    rates = (tilt_gain * math.atan2(sine, z) * axis).clip(-fastest, fastest)

    inertia, spin = np.array(vehicle.inertia), state[10:]
    torque = inertia * spin_gain * (rates - spin) + np.cross(spin, inertia * spin) - disturbance[3:]
    upright = poses.matrix(q)[8]
    lift = force[2] / upright if upright > 0.7 else force[2] * max(upright, 0.0) / 0.7**2
    return np.array([vehicle.mass * lift, *torque]), rates, state[:3] - away
