"""Plain data as ROS messages. Their fields take Python floats only, never NumPy's."""

import array
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID, Goal, Obstacles, Report
from ucenter_ros.world import poses
from ucenter_ros.world.mapping.ranges import Camera, Cloud, Depth

_MARKER_TYPES = {ELLIPSOID: Marker.SPHERE, CYLINDER: Marker.CYLINDER, BOX: Marker.CUBE}


def put_header(message: Any, stamp: int, frame: str) -> Any:
    """Stamp a message, in nanoseconds, and return it."""
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(int(stamp), 1_000_000_000)
    header.frame_id = frame
    return message


def put_xyz(vector: Any, values: np.ndarray) -> None:
    vector.x, vector.y, vector.z = values.tolist()


def put_wxyz(quaternion: Any, values: np.ndarray) -> None:
    quaternion.w, quaternion.x, quaternion.y, quaternion.z = values.tolist()


def odometry(state: np.ndarray, stamp: int, frame: str, child_frame: str) -> Odometry:
    """The state [r, v in the world, q, body rates], with its twist in the body frame."""
    message = put_header(Odometry(child_frame_id=child_frame), stamp, frame)
    velocity = poses.rotate(poses.conjugate(state[6:10].tolist()), state[3:6].tolist())
    put_xyz(message.pose.pose.position, state[:3])
    put_wxyz(message.pose.pose.orientation, state[6:10])
    put_xyz(message.twist.twist.linear, np.array(velocity))
    put_xyz(message.twist.twist.angular, state[10:])
    return message


def goal(target: Goal, stamp: int, frame: str) -> PoseStamped:
    """A goal without a yaw gets the all-zero quaternion."""
    message = put_header(PoseStamped(), stamp, frame)
    put_xyz(message.pose.position, np.asarray(target.position, float))
    attitude = message.pose.orientation
    attitude.w = 0.0 if target.yaw is None else math.cos(target.yaw / 2)
    attitude.z = 0.0 if target.yaw is None else math.sin(target.yaw / 2)
    return message


def obstacles(solids: Obstacles, rows: np.ndarray, stamp: int, frame: str) -> MarkerArray:
    """One marker for each of the rows, with the row as its id."""
    from scipy.spatial.transform import Rotation  # slow to import, and the controller needs none

    markers = []
    for row in rows.tolist():
        marker = Marker(ns="obstacles", id=row, type=_MARKER_TYPES[solids.shape[row]])
        marker.color = ColorRGBA(r=0.5, g=0.5, b=0.55, a=0.7)
        attitude = Rotation.from_matrix(solids.rotation[row]).as_quat()
        put_xyz(marker.pose.position, solids.center[row].astype(float))
        put_wxyz(marker.pose.orientation, np.roll(attitude, 1))
        put_xyz(marker.scale, 2.0 * solids.half[row])
        markers.append(put_header(marker, stamp, frame))
    return MarkerArray(markers=markers)


def cloud(scan: Cloud) -> PointCloud2:
    fields = [PointField(name=n, offset=at, datatype=kind, count=1) for n, at, kind in scan.fields]
    message = PointCloud2(
        height=scan.height, width=scan.width, fields=fields, is_bigendian=scan.big_endian,
        point_step=scan.point_step, row_step=scan.row_step, data=array.array("B", scan.data),
    )  # fmt: skip
    return put_header(message, scan.stamp, scan.frame)


def depth(scan: Depth) -> Image:
    message = Image(
        height=scan.height, width=scan.width, encoding=scan.encoding,
        is_bigendian=int(scan.big_endian), step=scan.step, data=array.array("B", scan.data),
    )  # fmt: skip
    return put_header(message, scan.stamp, scan.frame)


def camera(pinhole: Camera, stamp: int, frame: str) -> CameraInfo:
    width, height, (fx, fy), (cx, cy) = pinhole
    matrix = [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]
    return put_header(CameraInfo(width=width, height=height, k=matrix), stamp, frame)


def diagnostics(report: Report, name: str, more: Mapping[str, Any], stamp: int) -> DiagnosticArray:
    """One status: the mode, each fault under its code, and the figures."""
    pairs = {
        "mode": report.mode.value,
        "phase": report.phase.value,
        **{f"fault.{fault.code}": fault.message for fault in report.faults},
        **{key: f"{value:.6g}" for key, value in report.values.items()},
        **more,
    }
    status = DiagnosticStatus(
        level=bytes([report.level]),
        name=name,
        message=report.message,
        hardware_id=name,
        values=[KeyValue(key=key, value=str(value)) for key, value in pairs.items()],
    )
    return put_header(DiagnosticArray(status=[status]), stamp, "")
