"""PX4 over uXRCE-DDS. Messages come in by their field names, and go out as plain fields."""

import math
from collections.abc import Callable
from typing import Any

from ucenter_ros.autopilot import frames
from ucenter_ros.autopilot.firmware import PX4
from ucenter_ros.autopilot.link import COMPONENT, Link, Log, Setpoint, Status
from ucenter_ros.autopilot.mavlink import MavlinkLink
from ucenter_ros.autopilot.port import Port
from ucenter_ros.autopilot.settings import Px4Settings

# px4_msgs's types, by the topics' names after out/ and in/, without their version suffixes.
HEARD = {
    "vehicle_odometry": "VehicleOdometry",
    "vehicle_status": "VehicleStatus",
    "vehicle_land_detected": "VehicleLandDetected",
    "vehicle_command_ack": "VehicleCommandAck",
    "failsafe_flags": "FailsafeFlags",
}
SENT = {
    "offboard_control_mode": "OffboardControlMode",
    "vehicle_rates_setpoint": "VehicleRatesSetpoint",
    "vehicle_thrust_setpoint": "VehicleThrustSetpoint",
    "vehicle_torque_setpoint": "VehicleTorqueSetpoint",
    "vehicle_command": "VehicleCommand",
}
_MODES = {
    0: "MANUAL",
    1: "ALTITUDE",
    2: "POSITION",
    3: "MISSION",
    4: "HOLD",
    5: "RETURN",
    10: "ACRO",
    12: "DESCEND",
    14: "OFFBOARD",
    15: "STABILIZED",
    17: "TAKEOFF",
    18: "LAND",
}
_ARMED, _AUTOPILOT = 2, 1

Publish = Callable[[str, dict[str, Any]], None]


def side_wire(settings: Px4Settings, log: Log) -> tuple[Port, MavlinkLink] | None:
    """The MAVLink connection over which to read the parameters, unless that is waived."""
    if settings.connection == "none":
        return None
    port = Port(settings.connection)
    return port, MavlinkLink(port, settings, log, odometry=False)


class DdsLink(Link):
    """PX4 tells no parameters over DDS, so they come from a MAVLink `side` link, if there is one.

    Every timestamp that goes out is left at zero, for which PX4 takes the time of arrival.
    """

    def __init__(
        self, publish: Publish, settings: Px4Settings, log: Log, side: Link | None
    ) -> None:
        super().__init__(log)
        self.firmware = PX4
        self._publish, self._settings, self._side = publish, settings, side
        self._system = settings.system_id  # as the autopilot gives it
        if side:
            self.parameters = side.parameters

    def receive(self, topic: str, message: Any, now: float) -> None:
        """Take a message of one of the topics in HEARD."""
        self._hear(now)
        if topic == "vehicle_status":
            self._system = message.system_id
            mode = _MODES.get(message.nav_state, f"mode {message.nav_state}")
            ours = self._system == self._settings.system_id
            self._status = Status(mode, message.arming_state == _ARMED) if ours else None
        elif self._system != self._settings.system_id:
            return
        elif topic == "vehicle_odometry":
            self._take(frames.from_vehicle_odometry(message), now)
        elif topic == "vehicle_land_detected":
            self.landed = bool(message.landed)
        elif topic == "vehicle_command_ack":
            self._acknowledge(message.command, message.result, now)
        elif topic == "failsafe_flags":
            self.positioned = not (message.local_position_invalid or message.local_velocity_invalid)

    def tick(self, now: float, engaged: bool) -> None:
        if self._side:
            self._side.tick(now, engaged)

    def offer(self, setpoint: Setpoint) -> None:
        """Only the heartbeat: PX4 would mix a setpoint into its own control, in any mode."""
        kind = "body_rate" if self._settings.via == "rates" else "thrust_and_torque"
        self._publish("offboard_control_mode", {kind: True})

    def fly(self, setpoint: Setpoint) -> None:
        thrust = [0.0, 0.0, -setpoint.throttle]
        if self._settings.via == "rates":
            rates = dict(zip(("roll", "pitch", "yaw"), setpoint.rates, strict=True))
            self._publish("vehicle_rates_setpoint", {**rates, "thrust_body": thrust})
        else:
            scales = zip(setpoint.torque, self._settings.torque_scale, strict=True)
            torque = [min(max(share / scale, -1.0), 1.0) for share, scale in scales]
            # Thrust first: PX4 allocates when the torque comes.
            self._publish("vehicle_thrust_setpoint", {"xyz": thrust})
            self._publish("vehicle_torque_setpoint", {"xyz": torque})
        self.offer(setpoint)

    def command(self, command: int, *parameters: float) -> None:
        system = self._settings.system_id
        fields: dict[str, Any] = {
            "command": command,
            "target_system": system,
            "target_component": _AUTOPILOT,
            "source_system": system,
            "source_component": COMPONENT,
            "from_external": True,
        }
        fields |= {f"param{number}": float(value) for number, value in enumerate(parameters, 1)}
        self._publish("vehicle_command", fields)

    def own_throttle(self, now: float) -> float | None:
        return self._side.own_throttle(now) if self._side else None

    def absence(self, now: float) -> str:
        topics = f"{self._settings.topic_prefix}/out"
        if self.heard > -math.inf:
            return f"the autopilot has fallen silent on {topics}"
        return (
            f"nothing is heard on {topics}: check that the uXRCE-DDS agent runs, that "
            "UXRCE_DDS_DOM_ID is ROS_DOMAIN_ID, and that px4_msgs is of the firmware's release"
        )

    def stream_objections(self, now: float) -> list[str]:
        if self._system != self._settings.system_id:
            wanted = self._settings.system_id
            return [f"system_id is {wanted}, but the autopilot is system {self._system}"]
        if self.status(now) is None:
            return ["vehicle_status is not heard: is px4_msgs of the firmware's release?"]
        return super().stream_objections(now)

    def parameter_objections(self, now: float) -> list[str]:
        if self._side is None:
            return []
        if self._side.firmware is PX4:
            return self._side.parameter_objections(now)
        return [
            f"PX4's parameters are read over MAVLink, and {objection}. The connection dds:LINK "
            "names that link, and dds:none with hover_throttle leaves the checks to you"
            for objection in self._side.parameter_objections(now) or ["that autopilot is no PX4"]
        ]

    def cautions(self) -> list[str]:
        if self._side is None:
            return ["PX4's parameters are unchecked: see COM_OF_LOSS_T and COM_OBL_RC_ACT yourself"]
        return super().cautions()

    def explain(self, since: float) -> str:
        return f"{super().explain(since)}; a ground station shows its reasons"
