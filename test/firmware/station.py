"""A ground station on a link of its own: the pilot's hands, and the simulator's ground truth."""

import math
import select
import socket
import threading
import time
from typing import NamedTuple

import numpy as np
from pymavlink.dialects.v20 import all as dialect

from ucenter_ros.autopilot import frames
from ucenter_ros.autopilot.firmware import PX4

METRES_PER_DEGREE = 111_200.0
MODES = {
    "PX4": {"pilot": (3, 0), "land": (4, 6)},
    "ArduCopter": {"pilot": (5, 0), "land": (9, 0)},
}


class Truth(NamedTuple):
    time: float  # of arrival
    position: np.ndarray  # ENU, from the first one
    tilt: float  # degrees


class Station:
    """It listens in a thread of its own. In flight it holds the sticks in the middle."""

    def __init__(self, port, firmware):
        self.firmware = firmware
        self.truths, self.modes, self.texts = [], [], []
        self.armed = False
        self._socket, self._peer = socket.socket(type=socket.SOCK_DGRAM), None
        self._socket.bind(("127.0.0.1", port))
        self._socket.setblocking(False)
        self.mav = dialect.MAVLink(self, 255, dialect.MAV_COMP_ID_MISSIONPLANNER)
        self.mav.robust_parsing = True
        self._origin, self._beat_at, self._sticks_at = None, 0.0, 0.0
        self._open = True
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    @property
    def mode(self):
        return self.modes[-1][1] if self.modes else None

    def write(self, data):
        if self._peer:
            self._socket.sendto(data, self._peer)

    def close(self):
        self._open = False
        self._thread.join()
        self._socket.close()

    def command(self, command, *parameters):
        self.mav.command_long_send(1, 1, command, 0, *parameters, *[0] * (7 - len(parameters)))

    def switch(self, mode):
        self.command(dialect.MAV_CMD_DO_SET_MODE, 1, *MODES[self.firmware.name][mode])

    def set_parameter(self, name, value):
        self.mav.param_set_send(1, 1, name.encode(), value, dialect.MAV_PARAM_TYPE_REAL32)

    def _listen(self):
        while self._open:
            select.select([self._socket], [], [], 0.02)
            self._poll()

    def _poll(self):
        now = time.time()
        while True:
            try:
                data, self._peer = self._socket.recvfrom(65535)
            except BlockingIOError:
                break
            for message in self.mav.parse_buffer(data) or ():
                self._take(message, now)
        if now > self._sticks_at:
            self._sticks_at = now + 0.05
            # ArduCopter arms only with the throttle down. PX4 takes a moved stick for a take-over.
            throttle = 500 if self.armed or self.firmware is PX4 else 0
            self.mav.manual_control_send(1, 0, 0, throttle, 0, 0)
        if now > self._beat_at:
            self._beat_at = now + 1.0
            self.mav.heartbeat_send(dialect.MAV_TYPE_GCS, dialect.MAV_AUTOPILOT_INVALID, 0, 0, 0)
            if len(self.truths) < 100 or now - self.truths[-1].time > 1.0:
                self._ask_for_streams()

    def _ask_for_streams(self):
        px4 = {"HIL_STATE_QUATERNION": 2e4, "CURRENT_MODE": 1e4, "HIL_ACTUATOR_CONTROLS": -1}
        intervals = px4 if self.firmware is PX4 else {"SIM_STATE": 2e4, "HEARTBEAT": 2e4}
        for name, interval in intervals.items():
            number = getattr(dialect, f"MAVLINK_MSG_ID_{name}")
            self.command(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, number, interval)

    def _take(self, message, now):
        kind = message.get_type()
        if kind in ("HEARTBEAT", "CURRENT_MODE") and message.get_srcComponent() == 1:
            mode = self.firmware.mode_name(message.custom_mode)
            if mode != self.mode:
                self.modes.append((now, mode))
            if kind == "HEARTBEAT":
                self.armed = bool(message.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        elif kind == "HIL_STATE_QUATERNION" and message.lat:
            self._note(
                now, message.lon, message.lat, message.alt / 1e3, message.attitude_quaternion
            )
        elif kind == "SIM_STATE":
            attitude = message.q1, message.q2, message.q3, message.q4
            self._note(now, message.lon_int, message.lat_int, message.alt, attitude)
        elif kind == "STATUSTEXT":
            self.texts.append(message.text)

    def _note(self, now, longitude, latitude, altitude, attitude):
        place = np.array([longitude / 1e7, latitude / 1e7, altitude])
        if self._origin is None:
            self._origin = place
        scale = METRES_PER_DEGREE * math.cos(math.radians(place[1])), METRES_PER_DEGREE, 1.0
        upright = frames.from_ned(0, *[frames.UNKNOWN] * 2, attitude, frames.UNKNOWN).upright
        tilt = math.degrees(math.acos(min(upright, 1.0)))
        self.truths.append(Truth(now, (place - self._origin) * scale, tilt))
