"""MAVLink with PX4 or ArduCopter: bytes in, bytes out."""

import math
import struct
from collections import Counter
from typing import Any, Protocol

from pymavlink.dialects.v20 import all as dialect

from ucenter_ros.autopilot import frames
from ucenter_ros.autopilot.clock import Clock
from ucenter_ros.autopilot.firmware import ARDUCOPTER, PX4
from ucenter_ros.autopilot.link import ARM_DISARM, COMPONENT, Link, Log, Setpoint, Status
from ucenter_ros.autopilot.settings import BridgeSettings
from ucenter_ros.control.types import Level
from ucenter_ros.world import poses

UPKEEP = 1.0  # s between heartbeats, and between checks of the streams and parameters
FORGET = 3.0  # s of silence after which it may be another autopilot that speaks
_REBOOT = 1.0  # s by which its time must turn back; less is a datagram out of order
_STEP, _TURN = 0.1, 0.1  # m and rad by which an estimate must step to count as a reset
_FIRMWARES = {dialect.MAV_AUTOPILOT_PX4: PX4, dialect.MAV_AUTOPILOT_ARDUPILOTMEGA: ARDUCOPTER}
_MULTIROTORS = {
    getattr(dialect, f"MAV_TYPE_{kind}")
    for kind in ("QUADROTOR", "HEXAROTOR", "OCTOROTOR", "TRICOPTER", "DECAROTOR", "DODECAROTOR")
}
_HAS_POSITION = dialect.ESTIMATOR_POS_HORIZ_REL | dialect.ESTIMATOR_POS_HORIZ_ABS


class Outlet(Protocol):
    """Where the bytes go: a Port."""

    name: str
    fault: str

    def write(self, data: bytes) -> None: ...


class MavlinkLink(Link):
    """Hears one autopilot, and keeps its streams raised and its parameters read.

    Without `odometry` it asks for nothing but parameters and the autopilot's own throttle.
    """

    def __init__(
        self, outlet: Outlet, settings: BridgeSettings, log: Log, odometry: bool = True
    ) -> None:
        super().__init__(log)
        self._outlet, self._settings, self._odometry = outlet, settings, odometry
        self._system = settings.system_id
        self._mav = dialect.MAVLink(outlet, self._system, COMPONENT)
        self._mav.robust_parsing = True
        self._strangers: set[int] = set()
        self._unfit = ""
        self._counts: Counter[str] = Counter()
        self._upkeep_at = -math.inf
        self._sync_sent: int | None = None
        self._halves: dict[str, Any] = {}
        self._paired: frames.Estimate | None = None
        self._throttle = -math.inf, 0.0
        self._throttle_set = -1  # ms on the autopilot's clock
        self._warning = -math.inf, ""

    def receive(self, data: bytes, now: float) -> bool:
        """Take bytes as they came. Returns whether they ended a message of our autopilot's."""
        ours = False
        for message in self._mav.parse_buffer(data) or ():
            kind = message.get_type()
            if kind == "BAD_DATA":
                self.garbled += len(message.data)
            elif kind.startswith("UNKNOWN"):
                continue  # its checksum could not be tested
            elif message.get_srcSystem() != self._system:
                if kind == "HEARTBEAT" and message.autopilot != dialect.MAV_AUTOPILOT_INVALID:
                    self._strangers.add(message.get_srcSystem())
            elif message.get_srcComponent() == dialect.MAV_COMP_ID_AUTOPILOT1:
                ours = True
                self._dispatch(kind, message, now)
        return ours

    def tick(self, now: float, engaged: bool) -> None:
        if now < self._upkeep_at:
            return
        self._upkeep_at = now + UPKEEP
        self._mav.heartbeat_send(
            dialect.MAV_TYPE_ONBOARD_CONTROLLER,
            dialect.MAV_AUTOPILOT_INVALID,
            base_mode=0,
            custom_mode=0,
            system_status=dialect.MAV_STATE_ACTIVE,
        )
        if self.firmware is None or now - self.heard > FORGET:
            return
        self._sync_sent = round(now * 1e9)
        self._mav.timesync_send(0, self._sync_sent)
        for name, (rate, least) in self._streams().items():
            if self._counts[name] < least:
                number = getattr(dialect, f"MAVLINK_MSG_ID_{name}")
                self.command(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, number, 1e6 / rate)
        self._counts.clear()
        if not engaged:
            for name in self.firmware.parameters:
                self._mav.param_request_read_send(*self._target, name.encode(), -1)

    def offer(self, setpoint: Setpoint) -> None:
        """PX4 wants setpoints before offboard, and drops them. ArduCopter might fly them."""
        if self.firmware is PX4:
            self.fly(setpoint)

    def fly(self, setpoint: Setpoint) -> None:
        mask, no_attitude = dialect.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE, (1.0, 0.0, 0.0, 0.0)
        self._mav.set_attitude_target_send(
            0, *self._target, mask, no_attitude, *setpoint.rates, setpoint.throttle
        )

    def command(self, command: int, *parameters: float) -> None:
        unused = (0.0,) * (7 - len(parameters))
        self._mav.command_long_send(*self._target, command, 0, *parameters, *unused)

    def own_throttle(self, now: float) -> float | None:
        heard, throttle = self._throttle
        return throttle if now - heard < 0.2 and 0 < throttle <= 1 else None

    def absence(self, now: float) -> str:
        where = self._outlet.name
        if self._outlet.fault:
            return f"{where} is broken: {self._outlet.fault}"
        if self.heard > -math.inf:
            return f"the autopilot has fallen silent on {where}"
        if self._strangers:
            heard = ", ".join(map(str, sorted(self._strangers)))
            return f"system_id is {self._system}, but the autopilot on {where} is system {heard}"
        if self.garbled:
            return f"what comes on {where} is not MAVLink: check the baud rate and the protocol"
        return f"nothing is heard on {where}: check the port, and that the autopilot sends to it"

    def parameter_objections(self, now: float) -> list[str]:
        if now - self.heard > FORGET:
            return [self.absence(now)]
        if self.firmware is None:
            return [self._unfit or "the autopilot's heartbeat has not come yet"]
        found = self.firmware.complaints(self.parameters)
        if unread := [name for name in self.firmware.parameters if name not in self.parameters]:
            found.append(f"the autopilot has not told {', '.join(unread)}: does it hear us?")
        return found

    def explain(self, since: float) -> str:
        heard, text = self._warning
        return f"the autopilot says '{text}'" if heard >= since else super().explain(since)

    @property
    def _target(self) -> tuple[int, int]:
        return self._system, dialect.MAV_COMP_ID_AUTOPILOT1

    def _streams(self) -> dict[str, tuple[float, float]]:
        """The rate to ask for, and the count in a second under which to ask again."""
        streams = {"ATTITUDE_TARGET": (20.0, 1.0)}
        if not self._odometry:
            return streams
        state = self._settings.odom_rate, 0.75 * self._settings.odom_rate
        streams["EXTENDED_SYS_STATE"] = 10.0, 4.0
        if self.firmware is PX4:
            # It sends CURRENT_MODE at a change and twice a second, at most at the rate asked for.
            streams |= {"CURRENT_MODE": (100.0, 2.0), "ESTIMATOR_STATUS": (5.0, 3.0)}
            return streams | {"ODOMETRY": state}
        streams |= {"HEARTBEAT": (20.0, 10.0), "EKF_STATUS_REPORT": (5.0, 3.0)}
        return streams | {"LOCAL_POSITION_NED": state, "ATTITUDE_QUATERNION": state}

    def _dispatch(self, kind: str, message: Any, now: float) -> None:
        if now - self.heard > FORGET:
            self._forget()
        self._hear(now)
        self._counts[kind] += 1
        if kind == "HEARTBEAT":
            self._on_heartbeat(message)
        elif self.firmware is None:
            return
        elif kind == "CURRENT_MODE" and self._status:
            self._status = self._status._replace(mode=self.firmware.mode_name(message.custom_mode))
        elif kind == "ODOMETRY" and self.firmware is PX4:
            self._on_estimate(frames.from_odometry(message), now)
        elif kind in ("LOCAL_POSITION_NED", "ATTITUDE_QUATERNION") and self.firmware is ARDUCOPTER:
            self._on_half(kind, message, now)
        elif kind in ("ESTIMATOR_STATUS", "EKF_STATUS_REPORT"):
            self.positioned = bool(message.flags & _HAS_POSITION)
        elif kind == "EXTENDED_SYS_STATE":
            self.landed = message.landed_state == dialect.MAV_LANDED_STATE_ON_GROUND
        elif kind == "ATTITUDE_TARGET" and message.time_boot_ms != self._throttle_set:
            # In a mode without attitude control, PX4 repeats the last one with its old time.
            self._throttle, self._throttle_set = (now, message.thrust), message.time_boot_ms
        elif kind == "PARAM_VALUE" and message.param_id in self.firmware.parameters:
            self._on_parameter(message)
        elif kind == "TIMESYNC" and message.tc1 and message.ts1 == self._sync_sent:
            self.clock.note_round_trip(now - message.ts1 * 1e-9)
        elif kind == "COMMAND_ACK":
            self._on_acknowledgement(message, now)
        elif kind == "STATUSTEXT" and message.severity <= dialect.MAV_SEVERITY_WARNING:
            self._warning = now, message.text.strip()
            self._log(Level.WARN, f"the autopilot says: {message.text.strip()}")

    def _forget(self) -> None:
        self.parameters.clear()
        self._halves.clear()
        self._counts.clear()
        self.clock, self._status, self.landed, self.positioned = Clock(), None, None, False

    def _on_heartbeat(self, message: Any) -> None:
        firmware = _FIRMWARES.get(message.autopilot) if message.type in _MULTIROTORS else None
        if firmware is not self.firmware:
            self.firmware, self._upkeep_at = firmware, -math.inf
        if firmware is None:
            self._unfit = (
                f"the autopilot is not PX4 or ArduCopter on a multirotor: its MAV_AUTOPILOT is "
                f"{message.autopilot} and its MAV_TYPE {message.type}"
            )
            return
        armed = bool(message.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        self._status = Status(firmware.mode_name(message.custom_mode), armed)

    def _on_half(self, kind: str, message: Any, now: float) -> None:
        """Pair a position with the attitude of the same moment, never with an earlier one."""
        self._halves[kind] = message
        if len(self._halves) < 2:
            return
        position, attitude = self._halves["LOCAL_POSITION_NED"], self._halves["ATTITUDE_QUATERNION"]
        if abs(position.time_boot_ms - attitude.time_boot_ms) <= 600 / self._settings.odom_rate:
            self._halves.clear()
            estimate = frames.from_position_and_attitude(position, attitude)
            if last := self._paired:
                estimate = estimate._replace(resets=last.resets + _stepped(last, estimate))
            self._paired = estimate
            self._on_estimate(estimate, now)

    def _on_estimate(self, estimate: frames.Estimate, now: float) -> None:
        elapsed = estimate.time * 1e-9 - self.clock.remote
        if elapsed < -_REBOOT:
            self._log(Level.ERROR, "the autopilot has rebooted")
            self._forget()
        elif elapsed > 0 and self._odometry:
            self._take(estimate, now)

    def _on_parameter(self, message: Any) -> None:
        value = message.param_value
        if self.firmware is PX4 and message.param_type == dialect.MAV_PARAM_TYPE_INT32:
            (value,) = struct.unpack("<i", struct.pack("<f", value))  # it sends the integer's bytes
        if math.isfinite(value):
            self.parameters[message.param_id] = float(value)

    def _on_acknowledgement(self, message: Any, now: float) -> None:
        self._acknowledge(message.command, message.result, now)
        if message.command == ARM_DISARM:  # PX4's next heartbeat may be a second away
            self.command(dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_HEARTBEAT)


def _stepped(last: frames.Estimate, new: frames.Estimate) -> bool:
    """ArduCopter does not count its resets: find a step that the twist does not explain."""
    dt = (new.time - last.time) * 1e-9
    if not (0 < dt < 0.1 and last.usable and new.usable):
        return False
    expected = [p + v * dt for p, v in zip(last.position, last.velocity, strict=True)]
    turned = poses.turn(last.attitude, new.attitude)
    return (
        math.dist(new.position, expected) > _STEP + math.hypot(*new.velocity) * dt
        or math.hypot(*turned) > _TURN + 2 * math.hypot(*new.rates) * dt
    )
