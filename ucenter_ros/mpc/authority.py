"""How much of the vehicle's acceleration is left for the plan and for its scenarios."""

import math

import numpy as np

from ucenter_ros.estimation.steady import MODERATE_GUSTS
from ucenter_ros.models.layout import THRUST, TORQUE
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.mpc.settings import Tuning

LEAST_LIFT = 0.2 * GRAVITY
_SHARE = 0.3  # of the spare acceleration in one sigma; the furthest scenario is at under two
_LEAST_CLIMB = 0.4  # m/s^2 that a plan may count on, so that it has room
_SPARE_TILT = 0.05  # rad
_SWAY = 2.0  # m/s of speed limit for each m/s^2 of sigma, so that the scenarios' speeds fit


def most_lift(settings: Tuning, gain: float | None = None) -> float:
    """The thrust over mass that a plan may use. Some of the rotors' range is left for torque.

    `gain` is the thrust gain, if another has been learned than was set.
    """
    vehicle = settings.vehicle
    full = (gain or vehicle.thrust_gain) * vehicle.max_thrust / vehicle.mass
    return GRAVITY + max(0.85 * (full - GRAVITY), _LEAST_CLIMB)


def reach(settings: Tuning, scale: np.ndarray) -> np.ndarray:
    """The largest controls of a plan. `scale` is the wrench that a unit of each takes."""
    vehicle = settings.vehicle
    units = scale.tolist()
    axes = zip(vehicle.max_torque, units[TORQUE], (0.6, 0.6, 0.3), strict=True)
    turning = [most / unit * share for most, unit, share in axes]
    return np.array([most_lift(settings, vehicle.mass / units[THRUST]), *turning])


def pace(settings: Tuning) -> tuple[float, float]:
    """The speed and the acceleration at which the reference moves."""
    limits = settings.limits
    sideways = math.sqrt(most_lift(settings) ** 2 - GRAVITY**2)
    return 0.9 * limits.speed, 0.4 * min(GRAVITY * math.tan(limits.tilt), sideways, 10.0)


def spare(settings: Tuning, disturbance: np.ndarray, gain: float | None = None) -> float:
    """By how much the disturbance may change, any way, before a hover is beyond the limits."""
    x, y, z = disturbance[:3].tolist()
    across, up, tilt = math.hypot(x, y), GRAVITY - z, settings.limits.tilt
    lift = math.hypot(across, up)
    leaning = up * math.sin(tilt) - across * math.cos(tilt)
    return min(leaning, most_lift(settings, gain) - lift, lift - LEAST_LIFT)


def tilt(settings: Tuning, disturbance: np.ndarray) -> float:
    """The plan's largest tilt: the limit, unless a hover needs more. Held to it, plans wander."""
    x, y, z = disturbance[:3].tolist()
    return max(settings.limits.tilt, math.atan2(math.hypot(x, y), GRAVITY - z) + _SPARE_TILT)


def sigma(settings: Tuning, spare: float, gusts: float) -> float:
    """The scenarios' spread. One that could not keep the limits would drag the others along."""
    most = min(_SHARE * max(spare, 0), settings.limits.speed / _SWAY)
    felt = gusts / MODERATE_GUSTS if settings.mpc.learn_sigma else 1.0
    return min(felt * settings.mpc.disturbance_sigma, most)
