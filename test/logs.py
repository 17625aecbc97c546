"""A flight as an autopilot logs it, in NED and FRD: a ULog, a telemetry log, and px4_msgs."""

import struct

import bags
import numpy as np
from scipy.spatial.transform import Rotation

NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1.0]])
FRD = np.diag([1, -1, -1.0])
UNIX = 1_700_000_000 * 10**6  # us, of the ground station's clock at the autopilot's boot
SYNC = b"\x08\x00S\x2f\x73\x13\x20\x25\x0c\xbb\x12"
_CODES = {"uint64_t": "Q", "float": "f", "uint8_t": "B", "bool": "?"}
FORMATS = {
    "vehicle_local_position": "float x;float y;float z;float vx;float vy;float vz",
    "vehicle_attitude": "float[4] q;uint8_t quat_reset_counter;uint8_t[7] _padding0",
    "vehicle_angular_velocity": "float[3] xyz",
    "vehicle_thrust_setpoint": "float[3] xyz",
    "vehicle_torque_setpoint": "float[3] xyz",
    "vehicle_rates_setpoint": "float roll;float pitch;float yaw;float[3] thrust_body",
    "vehicle_land_detected": "bool landed",
}


def in_ned(state):
    """The position, velocity, attitude and rates of a state whose velocity is in the world."""
    attitude = Rotation.from_quat(state[[7, 8, 9, 6]]).as_matrix()
    q = Rotation.from_matrix(NED @ attitude @ FRD).as_quat()[[3, 0, 1, 2]]
    return NED @ state[:3], NED @ state[3:6], q, FRD @ state[10:]


def state_rows(micros, state, index):
    """At PX4's default rates, if `index` counts at 100 Hz."""
    position, velocity, q, rates = in_ned(state)
    for name, every, values in [
        ("vehicle_angular_velocity", 2, rates),
        ("vehicle_attitude", 5, [*q, 0]),
        ("vehicle_local_position", 10, [*position, *velocity]),
    ]:
        if index % every == 0:
            yield name, micros, values


def write_ulog(path, rows, parameters=None):
    """Each row is a name in FORMATS, a time in microseconds, and the values in order."""

    def record(kind, body):
        return struct.pack("<H", len(body)) + kind + body

    out, layouts = [b"ULog\x01\x12\x35\x01" + bytes(8), record(b"B", bytes(40))], {}
    for name, fields in FORMATS.items():
        out.append(record(b"F", f"{name}:uint64_t timestamp;{fields};".encode()))
        kinds = [
            f.split()[0].rstrip("]").partition("[") for f in fields.split(";") if "_pad" not in f
        ]
        layouts[name] = "<HQ" + "".join(count + _CODES[kind] for kind, _, count in kinds)
    for name, value in (parameters or {}).items():
        key = f"float {name}".encode()
        out.append(record(b"P", bytes([len(key)]) + key + struct.pack("<f", value)))
    ids = {name: number for number, name in enumerate(FORMATS)}
    out += [record(b"A", struct.pack("<BH", 0, ids[name]) + name.encode()) for name in FORMATS]
    for index, (name, micros, values) in enumerate(rows):
        out.append(record(b"D", struct.pack(layouts[name], ids[name], micros, *values)))
        out += [SYNC] * (index % 20 == 19)
    path.write_bytes(b"".join(out))
    return path


def packets(dialect, kind, micros, state):
    """As PX4 sends a state (ODOMETRY), or as ArduCopter does (ATTITUDE, ATTITUDE_QUATERNION)."""
    position, velocity, q, rates = in_ned(state)
    if kind == "ODOMETRY":
        unknown = [np.nan] * 21
        fields = micros, 1, 1, *position, q, *velocity, *rates, unknown, unknown
        return [dialect.MAVLink_odometry_message(*fields)]
    motion = dialect.MAVLink_local_position_ned_message(micros // 1000, *position, *velocity)
    if kind == "ATTITUDE":
        angles = Rotation.from_quat(np.roll(q, -1)).as_euler("xyz")
        return [dialect.MAVLink_attitude_message(micros // 1000, *angles, *rates), motion]
    return [dialect.MAVLink_attitude_quaternion_message(micros // 1000, *q, *rates), motion]


def write_tlog(path, dialect, entries, version=2):
    """Each entry is a time of arrival in microseconds, a system, a component and a message."""
    with open(path, "wb") as file:
        for micros, system, component, message in entries:
            packet = message.pack(dialect.MAVLink(None, system, component), version == 1)
            file.write(struct.pack(">Q", UNIX + micros) + packet)
    return path


def vehicle_odometry(micros, state, topic="/fmu/out/vehicle_odometry"):
    """In CDR, byte for byte, so that the bag needs no definition."""
    position, velocity, q, rates = in_ned(state)
    fields = micros, micros, 1, *position, *q, 1, *velocity, *rates, *[0.0] * 9, 0, 0
    data = b"\0\1\0\0" + struct.pack("<QQB3x7fB3x15fBb2x", *fields)
    return bags.Entry(topic, "px4_msgs/msg/VehicleOdometry", 1000 * micros, data)
