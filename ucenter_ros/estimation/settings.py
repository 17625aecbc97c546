"""The parameters of the odometry and of the observer."""

from dataclasses import dataclass

from ucenter_ros.parameters.declare import parameter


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
        0.01, "s", "Least smoothing of a derived twist.", low=0.0, high=0.5, live=True
    )
    max_jump: float = parameter(
        0.5, "m", "A position further than this from where the vehicle should be is a jump.",
        low=0.01, high=1e3, live=True,
    )  # fmt: skip
    measure_delay: bool = parameter(
        True, "", "Take the age of the stamps as a delay, and compensate it. Turn it off if they "
        "are on a clock that is near the node's but not synchronised with it.", live=True,
    )  # fmt: skip


@dataclass(frozen=True)
class ObserverSettings:
    """The estimate of wind, wrong mass and off-centre load."""

    enabled: bool = parameter(True, "", "Estimate disturbances. Off takes them as zero.")
    bandwidth: float = parameter(
        8.0, "rad/s", "Speed of the acceleration estimate. Lower it for noisy velocities.",
        low=0.1, high=30.0, live=True,
    )  # fmt: skip
    torque_bandwidth: float = parameter(
        6.0, "rad/s", "Speed of the torque estimate. 0 freezes it.", low=0.0, high=30.0, live=True
    )
    max_acceleration: float = parameter(
        8.0, "m/s^2", "Largest estimate along each axis.", low=0.0, high=12.0, live=True
    )
    learn: bool = parameter(
        True, "", "Learn the thrust gain, the drag, and how the attitude answers its commands.",
        live=True,
    )  # fmt: skip
