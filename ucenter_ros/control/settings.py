"""Every parameter of the controller: the vehicle, its inputs, the supervisor and the tuning."""

from dataclasses import dataclass
from pathlib import Path

from ucenter_ros.control.parameter_file import read_parameters
from ucenter_ros.control.parameters import declarations, parameter, updated
from ucenter_ros.control.tuning import Tuning
from ucenter_ros.errors import InputError

GRAVITY = 9.81
Triple = tuple[float, float, float]


@dataclass(frozen=True)
class VehicleSettings:
    """The airframe. These alone are enough to fly another vehicle."""

    mass: float = parameter(1.0, "kg", "Take-off mass.", low=0.005, high=500.0)
    inertia: Triple = parameter(
        (0.03, 0.03, 0.06), "kg m^2", "Inertia about the body x, y and z axes.", low=1e-8, high=1e3
    )
    max_thrust: float = parameter(
        20.0, "N", "Thrust of all rotors together at full power.", low=0.01, high=2e4
    )
    max_torque: Triple = parameter(
        (5.0, 5.0, 5.0), "N m", "Largest torque about each body axis.", low=1e-6, high=1e4
    )
    motor_time_constant: float = parameter(
        0.0, "s", "First-order lag of the rotors.", low=0.0, high=0.3
    )
    command_delay: float = parameter(
        0.0, "s", "Time from the odometry's stamp until its command acts.", low=0.0, high=0.2
    )

    def __post_init__(self) -> None:
        weight = self.mass * GRAVITY
        if self.max_thrust < 1.05 * weight:
            raise InputError(
                f"vehicle.max_thrust is {self.max_thrust:g}, but must be at least "
                f"{1.05 * weight:.4g} (N), 5% above the weight of vehicle.mass {self.mass:g} kg"
            )


@dataclass(frozen=True)
class ObstacleSettings:
    """How markers become obstacles."""

    margin: float = parameter(
        0.5, "m", "Distance to keep between the vehicle's centre and any obstacle's surface.",
        low=0.0, high=20.0, live=True,
    )  # fmt: skip
    max_speed: float = parameter(
        15.0, "m/s", "A marker that moves faster was placed anew. 0 takes all as standing still.",
        low=0.0, high=100.0, live=True,
    )  # fmt: skip
    velocity_timeout: float = parameter(
        1.0, "s", "A moving marker that gets no update for this long is taken to have stopped.",
        low=0.05, high=60.0, live=True,
    )  # fmt: skip


@dataclass(frozen=True)
class OdometrySettings:
    """How to read the odometry."""

    twist_frame: str = parameter(
        "body", "", "Frame of the twist. body is the child frame, as the message specifies.",
        choices=("body", "world"), live=True,
    )  # fmt: skip
    derive_twist: str = parameter(
        "none", "", "Parts of the twist to take from differenced poses instead of the message.",
        choices=("none", "linear", "angular", "both"), live=True,
    )  # fmt: skip
    derive_time_constant: float = parameter(
        0.01, "s", "Smoothing of a derived twist.", low=0.0, high=0.5, live=True
    )
    max_jump: float = parameter(
        0.5, "m", "A position further than this from where the vehicle should be is a jump.",
        low=0.01, high=1e3, live=True,
    )  # fmt: skip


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


@dataclass(frozen=True)
class Settings(Tuning):
    """The controller's parameters. Change them with `parameters.updated`, which validates."""

    vehicle: VehicleSettings = VehicleSettings()
    obstacles: ObstacleSettings = ObstacleSettings()
    odom: OdometrySettings = OdometrySettings()
    supervisor: SupervisorSettings = SupervisorSettings()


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
        "auto", "", "Where to compute. auto takes a GPU only if it passes a probe.",
        choices=("auto", "cpu", "gpu"),
    )  # fmt: skip
    realtime: RealtimeSettings = RealtimeSettings()


def load_settings(path: str | Path | None, node: str = "ucenter_mpc") -> Settings:
    """The settings that the node would take from a ROS parameter file; without one, defaults."""
    if path is None:
        return Settings()
    given = read_parameters(path, node)
    own = {name: given.pop(name) for name in declarations(NodeSettings) if name in given}
    try:
        updated(NodeSettings(), own)
        return updated(Settings(), given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
