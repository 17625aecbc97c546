"""A bridge on traffic that test/firmware/record.py recorded from the real firmware.

The autopilot does what it did then, whatever the bridge sends now.
"""

import json
import lzma
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import all as dialect

from ucenter_ros.autopilot.bridge import Bridge, Command
from ucenter_ros.autopilot.dds import DdsLink
from ucenter_ros.autopilot.link import ARM_DISARM, SET_MODE
from ucenter_ros.autopilot.mavlink import MavlinkLink
from ucenter_ros.autopilot.settings import Px4Settings
from ucenter_ros.control.settings import load_settings

KINDS = ["px4_mavlink", "px4_dds", "arducopter"]
MAVLINK = ["px4_mavlink", "arducopter"]
CONFIG = Path(__file__).parents[2] / "config"
TICK = 0.01


class Event(NamedTuple):
    time: float
    what: str
    content: Any


@cache
def recorded(kind):
    with lzma.open(Path(__file__).parent / "traffic" / f"{kind}.jsonl.xz", "rt") as file:
        return tuple(Event(*json.loads(line)) for line in file)


def when(kind, content):
    """The time of the first call, or of the first phase, of that name."""
    return next(event.time for event in recorded(kind) if event.content == content)


def from_autopilot(event):
    return event.what not in ("call", "phase", "command", "truth")


def rewritten(events, kind, change):
    """With `change` applied in place to each MAVLink message of that kind."""
    number, codec = getattr(dialect, f"MAVLINK_MSG_ID_{kind}"), dialect.MAVLink(None, 1, 1)
    for event in events:
        data = bytearray.fromhex(event.content) if event.what == "mavlink" else b""
        if data[:1] == b"\xfd" and int.from_bytes(data[7:10], "little") == number:
            change(message := codec.decode(data))
            event = event._replace(content=message.pack(codec).hex())
        yield event


class Playback:
    """What the bridge sent and said. Each list's entries begin with the time."""

    name, fault = "the wire", ""

    def __init__(self, kind, **settings):
        self.now = 0.0
        self.setpoints, self.commands, self.answers, self.changes = [], [], [], []
        self.estimates, self.torques, self.said = [], [], []
        self._parser = dialect.MAVLink(None)
        if kind == "px4_dds":
            chosen = Px4Settings(**{"hover_throttle": 0.5} | settings)
            self.link = DdsLink(self._publish, chosen, self._log, None)
        else:
            chosen = Px4Settings(**settings)
            self.link = MavlinkLink(self, chosen, self._log)
        self.bridge = Bridge(self.link, chosen, self._log)
        file = "arducopter_sitl.yaml" if kind == "arducopter" else "px4_sitl.yaml"
        self.bridge.vehicle = load_settings(CONFIG / file).vehicle

    def play(self, events, until=None):
        """The events from now until that time."""
        start = self.now
        for event in events:
            if until is not None and event.time > until:
                break
            if event.time >= start:
                self._wait(event.time)
                self._take(event)
        self._wait(until or self.now)
        return self

    def modes_asked(self, since=0.0):
        names = {request: self.link.name_of(mode) for mode, request in self._requests()}
        asked = [(t, p) for t, command, p in self.commands if command == SET_MODE and t >= since]
        return [(t, names[parameters[1:3]]) for t, parameters in asked]

    def arming_asked(self):
        return [(t, bool(p[0])) for t, command, p in self.commands if command == ARM_DISARM]

    def write(self, data):
        for message in self._parser.parse_buffer(data):
            if message.get_type() == "SET_ATTITUDE_TARGET":
                rates = message.body_roll_rate, message.body_pitch_rate, message.body_yaw_rate
                self.setpoints.append((self.now, message.thrust, *rates))
            elif message.get_type() == "COMMAND_LONG":
                parameters = message.param1, message.param2, message.param3
                self.commands.append((self.now, message.command, parameters))

    def _requests(self):
        return self.link.firmware.requests.items() if self.link.firmware else ()

    def _publish(self, topic, fields):
        if topic == "vehicle_rates_setpoint":
            rates = fields["roll"], fields["pitch"], fields["yaw"]
            self.setpoints.append((self.now, -fields["thrust_body"][2], *rates))
        elif topic == "vehicle_torque_setpoint":
            self.torques.append((self.now, *fields["xyz"]))
        elif topic == "vehicle_command":
            parameters = tuple(fields.get(f"param{number}", 0.0) for number in (1, 2, 3))
            self.commands.append((self.now, fields["command"], parameters))

    def _log(self, level, text):
        self.said.append(text)

    def _wait(self, time):
        while self.now + TICK < time:
            self.now += TICK
            self._advance()
        self.now = time

    def _take(self, event):
        _, what, content = event
        if what == "command":
            self.bridge.command(Command(self.now - content[0], *content[1:]), self.now)
        elif what == "phase":
            self.bridge.phase = content
        elif what == "call" and hasattr(self.bridge, content):
            self.answers.append((self.now, content, getattr(self.bridge, content)(self.now)))
        elif what == "mavlink":
            self.link.receive(bytes.fromhex(content), self.now)
        elif from_autopilot(event):
            self.link.receive(what, SimpleNamespace(**content), self.now)
        self._advance()

    def _advance(self):
        self.bridge.tick(self.now)
        self.estimates += [(self.now, estimate) for estimate in self.bridge.estimates(self.now)]
        if self.bridge.engaged != (bool(self.changes) and self.changes[-1][1]):
            self.changes.append((self.now, self.bridge.engaged))
