"""The parameters of `ucenter_mavlink` and `ucenter_px4`."""

from dataclasses import dataclass
from typing import Any

from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import parameter


@dataclass(frozen=True)
class BridgeSettings:
    """What both bridges take. The vehicle's mass and torques come from the controller."""

    connection: str = parameter(
        "udpin:127.0.0.1:14540", "",
        "MAVLink link: DEVICE:BAUD, udpin:HOST:PORT, udpout:HOST:PORT or tcp:HOST:PORT. "
        "ucenter_px4 only reads parameters over it, and with none reads and checks none.",
    )  # fmt: skip
    system_id: int = parameter(
        1, "", "The autopilot's MAVLink system id. Any other is ignored.", low=1, high=255
    )
    controller: str = parameter("ucenter_mpc", "", "The name of the controller's node.")
    frame: str = parameter("map", "", "The odometry's frame: the autopilot's local one, as ENU.")
    child_frame: str = parameter("base_link", "", "The odometry's child frame.")
    odom_rate: float = parameter(
        100.0, "Hz", "The rate of odometry to ask for over MAVLink.", low=30.0, high=250.0
    )
    command_timeout: float = parameter(
        0.07, "s", "Without a command for this long, the autopilot is asked to hold.",
        low=0.02, high=0.2,
    )  # fmt: skip
    hover_throttle: float = parameter(
        0.0, "", "The throttle to start from. 0 takes the autopilot's own.", low=0.0, high=0.9
    )
    throttle_time_constant: float = parameter(
        4.0, "s", "How slowly the hover throttle is learned in flight. 0 keeps it fixed.",
        low=0.0, high=600.0,
    )  # fmt: skip


@dataclass(frozen=True)
class Px4Settings(BridgeSettings):
    """What `ucenter_px4` takes besides."""

    via: str = parameter(
        "rates", "", "What goes to PX4 with the thrust: body rates, or the wrench's torque.",
        choices=("rates", "wrench"),
    )  # fmt: skip
    topic_prefix: str = parameter("/fmu", "", "What PX4's topics begin with, before in/ and out/.")
    torque_scale: tuple[float, float, float] = parameter(
        (1.41, 1.41, 2.0), "",
        "The torque that PX4 gives for a setpoint of 1, over vehicle.max_torque. The default is "
        "for a quadrotor in X.", low=0.1, high=10.0,
    )  # fmt: skip


def choose_bridge(
    connection: str, system_id: str = "", via: str = ""
) -> tuple[str, dict[str, Any]]:
    """The executable and its parameters, for a launch's arguments. The last two may be empty."""
    kind, _, link = connection.partition(":")
    over_dds = kind == "dds"
    if via and via != "rates" and not over_dds:
        raise InputError(f"via is {via!r}, but MAVLink carries only rates: connect over dds")
    given = {
        "system_id": int(system_id) if system_id.isdecimal() else system_id,
        "via": via if over_dds else "",
    }
    parameters = {name: value for name, value in given.items() if value != ""}
    parameters["connection"] = (link or BridgeSettings.connection) if over_dds else connection
    return "ucenter_px4" if over_dds else "ucenter_mavlink", parameters
