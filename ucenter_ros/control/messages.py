"""Inbound ROS messages as plain data.

Only field names are used, so rclpy's messages and those that rosbags reads share this code.
Nothing is judged here: the supervisor does that.
"""

import math
from typing import Any

import numpy as np

from ucenter_ros.control.types import Goal, Marker, Odometry, TimedPath
from ucenter_ros.world.mapping.ranges import Camera, Cloud, Depth
from ucenter_ros.world.transforms import Link


def nanoseconds(time: Any) -> int:
    """A builtin_interfaces Time or Duration."""
    return int(time.sec) * 1_000_000_000 + int(time.nanosec)


def frame_name(name: str) -> str:
    """A frame's name without the leading slash that ROS 1 allowed."""
    return name.lstrip("/")


def odometry(message: Any) -> Odometry:
    """A nav_msgs/Odometry."""
    pose, twist = message.pose.pose, message.twist.twist
    state = _xyz(pose.position) + _xyz(twist.linear) + _wxyz(pose.orientation) + _xyz(twist.angular)
    return Odometry(
        nanoseconds(message.header.stamp),
        np.array(state, float),
        frame_name(message.header.frame_id),
        frame_name(message.child_frame_id),
        [float(message.pose.covariance[7 * axis]) for axis in range(3)],
    )


def goal(message: Any) -> Goal:
    """A geometry_msgs/PoseStamped. An all-zero quaternion asks for no particular yaw."""
    position = np.array(_xyz(message.pose.position), float)
    return Goal(position, _yaw(message.pose.orientation), frame_name(message.header.frame_id))


def path(message: Any) -> TimedPath:
    """A nav_msgs/Path, timed by the stamps of its poses."""
    poses = message.poses
    yaws = [_yaw(pose.pose.orientation) for pose in poses]
    frame = message.header.frame_id or (poses[0].header.frame_id if len(poses) else "")
    return TimedPath(
        np.array([nanoseconds(pose.header.stamp) * 1e-9 for pose in poses]),
        np.array([_xyz(pose.pose.position) for pose in poses], float).reshape(-1, 3),
        None if None in yaws else np.array(yaws, float),
        frame_name(frame),
    )


def trajectory(message: Any) -> TimedPath:
    """A trajectory_msgs/MultiDOFJointTrajectory, of whose joints the first is the vehicle.

    Its times count from the header's stamp; from its arrival, if that is zero. Derivatives that
    some point lacks, or that are zero throughout a path, are taken as not given.
    """
    points = message.points
    nowhere = math.nan, math.nan, math.nan
    places = [_xyz(p.transforms[0].translation) if len(p.transforms) else nowhere for p in points]
    yaws = [_yaw(p.transforms[0].rotation) if len(p.transforms) else None for p in points]
    start = nanoseconds(message.header.stamp)
    whole = len(points) > 1  # a lone point is for now, though its time_from_start may keep growing
    times = np.array([(start + whole * nanoseconds(p.time_from_start)) * 1e-9 for p in points])

    def derivative(field: str) -> np.ndarray | None:
        twists = [getattr(point, field) for point in points]
        if not all(map(len, twists)):
            return None
        values = np.array([_xyz(twist[0].linear) for twist in twists], float)
        return values if values.any() or len(points) == 1 else None

    return TimedPath(
        times,
        np.array(places, float).reshape(-1, 3),
        None if None in yaws else np.array(yaws, float),
        frame_name(message.header.frame_id),
        derivative("velocities"),
        derivative("accelerations"),
        relative=not start,
    )


def markers(message: Any) -> list[Marker]:
    """A visualization_msgs/MarkerArray."""
    return [
        Marker(
            marker.ns,
            marker.id,
            marker.action,
            marker.type,
            _xyz(marker.pose.position),
            _wxyz(marker.pose.orientation),
            _xyz(marker.scale),
            np.array([_xyz(point) for point in marker.points]) if len(marker.points) else None,
            nanoseconds(marker.lifetime) * 1e-9,
            nanoseconds(marker.header.stamp),
            frame_name(marker.header.frame_id),
            marker.frame_locked,
        )
        for marker in message.markers
    ]


def cloud(message: Any) -> Cloud:
    """A sensor_msgs/PointCloud2, whose bytes are not read yet."""
    fields = tuple((field.name, field.offset, field.datatype) for field in message.fields)
    return Cloud(
        nanoseconds(message.header.stamp), frame_name(message.header.frame_id), message.height,
        message.width, fields, bool(message.is_bigendian), message.point_step, message.row_step,
        message.data,
    )  # fmt: skip


def depth(message: Any) -> Depth:
    """A sensor_msgs/Image, likewise."""
    return Depth(
        nanoseconds(message.header.stamp), frame_name(message.header.frame_id), message.height,
        message.width, message.encoding, bool(message.is_bigendian), message.step, message.data,
    )  # fmt: skip


def camera(message: Any) -> Camera:
    """A sensor_msgs/CameraInfo. ROS 1 spells its matrix `K`."""
    fx, _, cx, _, fy, cy, *_ = map(float, message.k if hasattr(message, "k") else message.K)
    return Camera(message.width, message.height, (fx, fy), (cx, cy))


def link(message: Any) -> Link:
    """A geometry_msgs/TransformStamped, with its frames."""
    pose = _xyz(message.transform.translation), _wxyz(message.transform.rotation)
    frames = frame_name(message.header.frame_id), frame_name(message.child_frame_id)
    return Link(nanoseconds(message.header.stamp), *frames, pose)


def links(message: Any) -> list[Link]:
    """A tf2_msgs/TFMessage."""
    return [link(item) for item in message.transforms]


def wrench(message: Any) -> np.ndarray:
    """Thrust and torque from a geometry_msgs/WrenchStamped."""
    return np.array((message.wrench.force.z, *_xyz(message.wrench.torque)), float)


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z


def _wxyz(quaternion: Any) -> tuple[float, ...]:
    return quaternion.w, quaternion.x, quaternion.y, quaternion.z


def _yaw(quaternion: Any) -> float | None:
    w, x, y, z = _wxyz(quaternion)
    if not (w or x or y or z):
        return None
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
