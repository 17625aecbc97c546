"""The parameters of a multirotor's airframe. Importing this needs no JAX."""

from dataclasses import dataclass

from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import Triple, parameter

GRAVITY = 9.81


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
    thrust_gain: float = parameter(
        1.0, "", "Thrust delivered over thrust asked. It is learned in flight, from this start.",
        low=0.4, high=2.5,
    )  # fmt: skip
    drag: Triple = parameter(
        (0.0, 0.0, 0.0), "1/s", "Deceleration for each m/s along each body axis. It is learned "
        "in flight, from this start.", low=0.0, high=3.0,
    )  # fmt: skip
    rate_gain: float = parameter(
        0.0, "1/s", "Gain of the autopilot's rate loop, if cmd_rates is flown. 0: cmd_wrench is "
        "flown, or the gain is to be found in flight.", low=0.0, high=200.0,
    )  # fmt: skip

    def __post_init__(self) -> None:
        weight = self.mass * GRAVITY
        if self.max_thrust < 1.05 * weight:
            raise InputError(
                f"vehicle.max_thrust is {self.max_thrust:g}, but must be at least "
                f"{1.05 * weight:.4g} (N), 5% above the weight of vehicle.mass {self.mass:g} kg"
            )
