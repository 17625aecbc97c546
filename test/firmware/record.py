"""Record one flight's traffic for test/autopilot: python test/firmware/record.py KIND FOLDER

KIND is px4_mavlink, px4_dds or arducopter. It needs what the tests beside it need. FOLDER gets the
logs, a bag, a telemetry log, and KIND.jsonl.xz, whose lines are [seconds, what, content].
"""

import json
import lzma
import struct
import sys
import time
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import all as dialect

from ucenter_ros import loopback
from ucenter_ros.autopilot import dds

# Left out to keep the files small. The bridge passes over them, as over others that stay in.
BULKY = {"HIGHRES_IMU", "ATTITUDE", "GLOBAL_POSITION_INT", "ALTITUDE", "SERVO_OUTPUT_RAW"}
BULKY |= {"POSITION_TARGET_LOCAL_NED", "POSITION_TARGET_GLOBAL_INT", "GPS_RAW_INT", "VFR_HUD"}
BULKY_OF_PX4 = {"ATTITUDE_QUATERNION", "LOCAL_POSITION_NED"}


def fly(field):
    """Arm, take off, dash, lose the vehicle to the pilot, take it back, land and disarm."""
    field.launch()
    field.wait(lambda: field.ask("arm").success or field.ros.pause(1.0), 90.0)
    field.do("disarm")
    start = time.time()
    field.ros.pause(3.0)
    field.take_off()
    field.send_goal(field.position + [6.0, 1.0, 0.5])
    field.ros.pause(2.0)
    field.calls.append((time.time(), "pilot"))
    field.station.switch("pilot")
    field.ros.pause(1.5)
    field.do("engage")
    field.ros.pause(1.0)
    field.land()
    field.ros.pause(0.5)
    return start


def mavlink_messages(traffic, downward):
    parser = dialect.MAVLink(None)
    parser.robust_parsing = True
    for when, down, data in traffic:
        if down == downward:
            yield from ((when, message) for message in parser.parse_buffer(data) or ())


def plain(message):
    fields = {name: getattr(message, name) for name in message.get_fields_and_field_types()}
    return {name: rounded(value) for name, value in fields.items()}


def rounded(value):
    if isinstance(value, np.ndarray | list | tuple):
        return [rounded(float(part)) for part in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value


def events(field, start):
    tap, kind = field.tap, field.simulator.kind
    yield from ((when, "call", name) for when, name in field.calls)
    yield from ((when, "phase", m.data) for when, m in tap.since(start, "ucenter_mpc/phase"))
    turns = {str(m.header.stamp): m.twist.angular for _, m in tap.since(start, "cmd_rates")}
    for when, message in tap.since(start, "cmd_wrench"):
        stamp, wrench = message.header.stamp, message.wrench
        if turn := turns.get(str(stamp)):
            age = when - stamp.sec - stamp.nanosec * 1e-9
            torque, rates = (
                [round(part, 3) for part in (v.x, v.y, v.z)] for v in (wrench.torque, turn)
            )
            yield when, "command", [round(age, 4), round(wrench.force.z, 2), torque, rates]
    for truth in field.station.truths[::10]:
        yield truth.time, "truth", [*truth.position.round(3).tolist(), round(truth.tilt, 1)]
    if kind == "px4_dds":
        for name in dds.HEARD:
            yield from ((when, name, plain(m)) for when, m in tap.since(start, px4_topic(name)[0]))
        return
    left_out = BULKY | (BULKY_OF_PX4 if kind == "px4_mavlink" else set())
    for when, message in mavlink_messages(field.simulator.relay.traffic, True):
        if message.get_type() not in left_out:
            yield when, "mavlink", bytes(message.get_msgbuf()).hex()


def px4_topic(name):
    import px4_msgs.msg

    kind = getattr(px4_msgs.msg, dds.HEARD[name])
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"/fmu/out/{name}{f'_v{version}' if version else ''}", kind


def write_telemetry_log(path, traffic, start):
    both = [pair for way in (True, False) for pair in mavlink_messages(traffic, way)]
    with open(path, "wb") as log:
        for when, message in sorted(both, key=lambda pair: pair[0]):
            if when >= start:
                log.write(struct.pack(">Q", round(when * 1e6)) + message.get_msgbuf())


def main(kind, folder):
    loopback.confine()
    from flying_field import flying_field

    folder.mkdir(parents=True)
    with flying_field(kind, folder) as field:
        for name in dds.HEARD if kind == "px4_dds" else ():
            field.tap.add(*px4_topic(name))
        start = fly(field)
    with lzma.open(folder / f"{kind}.jsonl.xz", "wt", preset=9) as file:
        for when, what, content in sorted(events(field, start), key=lambda event: event[0]):
            if when >= start:
                print(json.dumps([round(when - start, 4), what, content]), file=file)
    if kind != "px4_dds":
        write_telemetry_log(folder / "flight.tlog", field.simulator.relay.traffic, start)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).resolve())
