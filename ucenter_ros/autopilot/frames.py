"""An autopilot's state in ROS's frames, and ROS's commands in the autopilot's.

Autopilots use a north-east-down world (NED) and a forward-right-down body (FRD). ROS uses
east-north-up (ENU) and forward-left-up (FLU). Only field names are used, so messages from
pymavlink, rclpy and rosbags, and rows of a log, share this code.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.world import poses
from ucenter_ros.world.poses import Floats

UNKNOWN = (math.nan,) * 3
_ENU_FROM_NED = (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0)
_FRD_FROM_FLU = (0.0, 1.0, 0.0, 0.0)
# Whether a velocity is in the body, by the number of its frame.
_MAV_FRAME_IN_BODY = {1: False, 20: False, 8: True, 12: True}
_PX4_FRAME_IN_BODY = {1: False, 2: False, 3: True}
# Where the variances stand in MAVLink's upper triangle of a 6 x 6 covariance.
_LINEAR_DIAGONAL, _ANGULAR_DIAGONAL = (0, 6, 11), (15, 18, 20)


class Estimate(NamedTuple):
    """An autopilot's estimate, in ENU and FLU. What it does not know is NaN."""

    time: int  # ns on the autopilot's clock
    position: Floats
    velocity: Floats  # in the world
    attitude: Floats  # scalar first
    rates: Floats  # in the body
    position_variance: Floats = UNKNOWN
    attitude_variance: Floats = UNKNOWN  # of turns about the world's axes
    velocity_variance: Floats = UNKNOWN  # in the world
    resets: int = 0  # changes whenever the estimator steps

    @property
    def usable(self) -> bool:
        """Whether the pose and the twist are all finite."""
        parts = (*self.position, *self.velocity, *self.attitude, *self.rates)
        return all(map(math.isfinite, parts))

    @property
    def upright(self) -> float:
        """The cosine of the tilt."""
        return poses.rotate(self.attitude, (0.0, 0.0, 1.0))[2]

    def state(self) -> np.ndarray:
        """As in nav_msgs/Odometry: position, body-frame velocity, quaternion and body rates."""
        linear = poses.rotate(poses.conjugate(self.attitude), self.velocity)
        return np.array([*self.position, *linear, *self.attitude, *self.rates])

    def pose_covariance(self) -> np.ndarray:
        """(6, 6), as in nav_msgs/Odometry. An unknown variance is zero."""
        return np.diag(_known([*self.position_variance, *self.attitude_variance]))

    def twist_covariance(self) -> np.ndarray:
        """(6, 6), in the body frame like the twist."""
        to_world = np.reshape(poses.matrix(self.attitude), (3, 3))
        covariance = np.zeros((6, 6))
        covariance[:3, :3] = to_world.T * _known(self.velocity_variance) @ to_world
        return covariance


def swap_world(vector: Floats) -> Floats:
    """NED to ENU, and back."""
    first, second, vertical = map(float, vector)
    return second, first, -vertical


def swap_body(vector: Floats) -> Floats:
    """FRD to FLU, and back."""
    forward, sideways, vertical = map(float, vector)
    return forward, -sideways, -vertical


def swap_attitude(quaternion: Floats) -> Floats:
    """The attitude of FRD in NED as that of FLU in ENU, and back. NaN if it is no rotation."""
    given = [float(part) for part in quaternion]
    if not 0.9 < math.hypot(*given) < 1.1:
        return (math.nan,) * 4
    return poses.unit(poses.multiply(poses.multiply(_ENU_FROM_NED, given), _FRD_FROM_FLU))


def from_ned(
    time: int, position: Floats, velocity: Floats, attitude: Floats, rates: Floats
) -> Estimate:
    """From a position and velocity in NED, the attitude of FRD in NED, and rates in FRD."""
    return Estimate(
        int(time),
        swap_world(position),
        swap_world(velocity),
        swap_attitude(attitude),
        swap_body(rates),
    )


def from_odometry(message: Any) -> Estimate:
    """From MAVLink's ODOMETRY."""
    estimate = from_ned(
        int(message.time_usec) * 1000,
        (message.x, message.y, message.z),
        UNKNOWN,
        message.q,
        (message.rollspeed, message.pitchspeed, message.yawspeed),
    )
    pose, twist = message.pose_covariance, message.velocity_covariance
    return _with_velocity(
        estimate,
        (message.vx, message.vy, message.vz),
        [twist[entry] for entry in _LINEAR_DIAGONAL],
        _MAV_FRAME_IN_BODY.get(message.child_frame_id),
    )._replace(
        position_variance=_swap_variance([pose[entry] for entry in _LINEAR_DIAGONAL]),
        attitude_variance=_swap_variance([pose[entry] for entry in _ANGULAR_DIAGONAL]),
        resets=int(message.reset_counter),
    )


def from_position_and_attitude(position: Any, attitude: Any) -> Estimate:
    """From MAVLink's LOCAL_POSITION_NED and ATTITUDE_QUATERNION, at the later of their times."""
    return from_ned(
        max(position.time_boot_ms, attitude.time_boot_ms) * 1_000_000,
        (position.x, position.y, position.z),
        (position.vx, position.vy, position.vz),
        (attitude.q1, attitude.q2, attitude.q3, attitude.q4),
        (attitude.rollspeed, attitude.pitchspeed, attitude.yawspeed),
    )


def from_vehicle_odometry(message: Any) -> Estimate:
    """From px4_msgs/VehicleOdometry, or a ULog's vehicle_odometry."""
    time = int(message.timestamp_sample or message.timestamp) * 1000
    estimate = from_ned(time, message.position, UNKNOWN, message.q, message.angular_velocity)
    in_body = _PX4_FRAME_IN_BODY.get(int(message.velocity_frame))
    return _with_velocity(estimate, message.velocity, message.velocity_variance, in_body)._replace(
        position_variance=_swap_variance(message.position_variance),
        attitude_variance=_swap_variance(message.orientation_variance),
        resets=int(message.reset_counter),
    )


def _with_velocity(
    estimate: Estimate, velocity: Floats, variance: Floats, in_body: bool | None
) -> Estimate:
    """Add a velocity in FRD or NED. One in an unknown frame stays unknown."""
    if in_body is None:
        return estimate
    if not in_body:
        return estimate._replace(
            velocity=swap_world(velocity), velocity_variance=_swap_variance(variance)
        )
    to_world = np.reshape(poses.matrix(estimate.attitude), (3, 3))
    return estimate._replace(
        velocity=poses.rotate(estimate.attitude, swap_body(velocity)),
        velocity_variance=(to_world**2 @ np.asarray(variance, float)).tolist(),
    )


def _swap_variance(variance: Floats) -> Floats:
    north, east, down = map(float, variance)
    return east, north, down


def _known(variances: Floats) -> list[float]:
    return [value if 0 <= value < math.inf else 0.0 for value in variances]
