"""The supervisor's and the node's parameters, and `Settings`, which gathers every room's."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ucenter_ros import moved
from ucenter_ros.errors import InputError
from ucenter_ros.estimation.gate import Expected
from ucenter_ros.estimation.settings import OdometrySettings
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.parameters.declare import declarations, parameter, updated
from ucenter_ros.parameters.file import read_known
from ucenter_ros.world.mapping.settings import MapSettings


@dataclass(frozen=True)
class SupervisorSettings:
    """The rate of commands, and the answers to faults."""

    max_rate: float = parameter(
        100.0, "Hz", "Faster odometry is thinned to about this rate.",
        low=5.0, high=1000.0, live=True,
    )  # fmt: skip
    odom_timeout: float = parameter(
        0.15, "s", "Odometry is stale, and the coast begins, after this long without any.",
        low=0.01, high=2.0, live=True,
    )  # fmt: skip
    coast_time: float = parameter(
        0.25, "s", "How long the coast lasts before the commands stop.",
        low=0.0, high=2.0, live=True,
    )  # fmt: skip
    recovery_messages: int = parameter(
        3, "", "Usable odometry messages, with no stale gap between them, that end a silence.",
        low=1, high=1000, live=True,
    )  # fmt: skip
    fallback_time: float = parameter(
        0.3, "s", "How long the last good plan is flown, while solves fail, before the brake.",
        low=0.0, high=2.0, live=True,
    )  # fmt: skip
    blend_time: float = parameter(
        0.5, "s", "A live change of a weight or a limit takes effect gradually over this time.",
        low=0.0, high=10.0, live=True,
    )  # fmt: skip
    max_delay: float = parameter(
        0.3, "s", "With a longer delay from the odometry's stamp to the motors, it hands over.",
        low=0.02, high=1.0, live=True,
    )  # fmt: skip


@dataclass(frozen=True)
class FlightSettings:
    """Take-off and landing."""

    start: str = parameter(
        "air", "", "Where the vehicle is at first. On the ground it idles until ~/takeoff.",
        choices=("air", "ground"),
    )  # fmt: skip
    takeoff_height: float = parameter(
        1.5, "m", "Height to climb to, above the place of take-off.", low=0.2, high=120.0, live=True
    )
    landing_speed: float = parameter(
        0.4, "m/s", "Speed of the descent to the ground.", low=0.15, high=1.5, live=True
    )
    idle_thrust: float = parameter(
        0.1, "", "Thrust on the ground, as a share of the weight.", low=0.0, high=0.4, live=True
    )


@dataclass(frozen=True)
class Settings(Tuning):
    """The controller's parameters. Change them with `parameters.updated`, which validates."""

    odom: OdometrySettings = OdometrySettings()
    supervisor: SupervisorSettings = SupervisorSettings()
    flight: FlightSettings = FlightSettings()
    map: MapSettings = MapSettings()

    @property
    def expected(self) -> Expected:
        """What the odometry's gate judges by."""
        timeout, delay = self.supervisor.odom_timeout, self.vehicle.command_delay
        return Expected(self.odom, timeout, self.limits.speed, delay)


@dataclass(frozen=True)
class RealtimeSettings:
    """Scheduling. What the system refuses gives a warning, and the node runs without it."""

    cpus: tuple[float, ...] = parameter(
        (), "", "CPUs to keep the process on, numbered from 0. Empty: any.", low=0, high=4095
    )
    priority: int = parameter(0, "", "SCHED_FIFO priority. 0: normal scheduling.", low=0, high=99)

    def __post_init__(self) -> None:
        if any(cpu != int(cpu) for cpu in self.cpus):
            raise InputError(f"realtime.cpus is {list(self.cpus)}, but must be whole numbers")


@dataclass(frozen=True)
class NodeSettings:
    """Parameters that only a running node uses."""

    autostart: bool = parameter(False, "", "Configure and activate without being asked.")
    device: str = parameter(
        "auto", "", "Where to compute. auto takes a GPU only where it was measured faster.",
        choices=("auto", "cpu", "gpu"),
    )  # fmt: skip
    realtime: RealtimeSettings = RealtimeSettings()


def load_settings(path: str | Path | None, node: str = "ucenter_mpc") -> Settings:
    """The settings that the node would take from a ROS parameter file; without one, defaults."""
    if path is None:
        return Settings()
    given = read_known(path, node, declarations(Settings) | declarations(NodeSettings))
    own = {name: given.pop(name) for name in declarations(NodeSettings) if name in given}
    try:
        updated(NodeSettings(), own)
        return updated(Settings(), given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


if not TYPE_CHECKING:
    __getattr__ = moved.forwarded(__name__)
