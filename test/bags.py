"""Bags of every format, written by rosbags from plain data."""

from typing import NamedTuple

import numpy as np
from rig import PERIOD, START, message
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

from ucenter_ros.sim.missions import hover

ROS2 = get_typestore(Stores.ROS2_JAZZY)


class Entry(NamedTuple):
    topic: str
    kind: str
    time: int
    fields: dict


def build(types, kind, fields):
    """A message from nested dictionaries. What they leave out is zero or empty."""
    values = {}
    for name, (node, detail) in types.fielddefs[kind][1]:
        given = fields.get(name)
        if node == Nodetype.NAME:
            values[name] = build(types, detail, given or {})
        elif node == Nodetype.BASE:
            values[name] = given or ("" if detail[0] == "string" else 0)
        elif detail[0][0] == Nodetype.NAME:
            values[name] = [build(types, detail[0][1], item) for item in given or []]
        elif detail[0][1][0] == "string":
            values[name] = given or []
        else:
            values[name] = np.zeros(detail[1], detail[0][1][0]) if given is None else given
    return types.types[kind](**values)


def header(stamp, frame="map"):
    return {"stamp": {"sec": stamp // 10**9, "nanosec": stamp % 10**9}, "frame_id": frame}


def xyz(values):
    return dict(zip("xyz", map(float, values), strict=True))


def wxyz(values):
    return dict(zip("wxyz", map(float, values), strict=True))


def odometry(reading, time, topic="/odom"):
    state = reading.state
    fields = {
        "header": header(reading.stamp, reading.frame),
        "child_frame_id": reading.child_frame,
        "pose": {"pose": {"position": xyz(state[:3]), "orientation": wxyz(state[6:10])}},
        "twist": {"twist": {"linear": xyz(state[3:6]), "angular": xyz(state[10:])}},
    }
    return Entry(topic, "nav_msgs/msg/Odometry", time, fields)


def wrench(stamp, values, time):
    fields = {"force": xyz((0, 0, values[0])), "torque": xyz(values[1:])}
    kind = "geometry_msgs/msg/WrenchStamped"
    return Entry("/cmd_wrench", kind, time, {"header": header(stamp), "wrench": fields})


def rates(stamp, values, time):
    fields = {"header": header(stamp), "twist": {"angular": xyz(values)}}
    return Entry("/cmd_rates", "geometry_msgs/msg/TwistStamped", time, fields)


def goal(position, time, topic="/goal"):
    fields = {"header": header(time), "pose": {"position": xyz(position)}}
    return Entry(topic, "geometry_msgs/msg/PoseStamped", time, fields)


def sphere(position, time, frame="map"):
    """Of radius 0.5 m."""
    marker = {"header": header(time, frame), "type": 2, "scale": xyz((1, 1, 1))}
    marker["pose"] = {"position": xyz(position)}
    return Entry("/obstacles", "visualization_msgs/msg/MarkerArray", time, {"markers": [marker]})


def transform(parent, child, position, q, time, topic="/tf"):
    item = {"header": header(time, parent), "child_frame_id": child}
    item["transform"] = {"translation": xyz(position), "rotation": wxyz(q)}
    return Entry(topic, "tf2_msgs/msg/TFMessage", time, {"transforms": [item]})


def image(size, time):
    data = np.random.default_rng(time).integers(0, 256, size, np.uint8)
    return Entry("/camera", "sensor_msgs/msg/Image", time, {"data": data})


def hovering(count, topic="/odom"):
    stamps = range(START, START + count * PERIOD, PERIOD)
    return [odometry(message(hover((0, 0, 2)), stamp), stamp, topic) for stamp in stamps]


def write(path, entries, storage="SQLITE3", compression="NONE", store=Stores.ROS2_JAZZY):
    """`storage` may also be MCAP or ROS1. Returns the path."""
    if storage == "ROS1":
        types, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
        writer.chunk_threshold, serialize = 50_000, types.serialize_ros1
        if compression != "NONE":
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        types = ROS2 if store == Stores.ROS2_JAZZY else get_typestore(store)
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        serialize = types.serialize_cdr
    connections = {}
    with writer:
        for topic, kind, time, fields in entries:
            if topic not in connections:
                known = {"typestore": types}
                if kind not in types.types:
                    known = {"msgdef": "not a definition", "rihs01": "RIHS01_" + "0" * 64}
                connections[topic] = writer.add_connection(topic, kind, **known)
            raw = isinstance(fields, bytes)
            data = fields if raw else serialize(build(types, kind, fields), kind)
            writer.write(connections[topic], time, data)
    return path


def contents(path):
    """Every file of a bag, to show that it has not changed."""
    files = path.rglob("*") if path.is_dir() else [path]
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in files}
