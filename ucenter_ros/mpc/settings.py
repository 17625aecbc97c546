"""The parameters of the MPC: its shape, weights and limits."""

from dataclasses import dataclass, replace

from ucenter_ros.errors import InputError
from ucenter_ros.estimation.settings import ObserverSettings
from ucenter_ros.models.vehicle import VehicleSettings
from ucenter_ros.parameters.declare import Triple, parameter
from ucenter_ros.world.settings import ObstacleSettings

NO_FENCE = 1e9


@dataclass(frozen=True)
class MPCSettings:
    """The shape of the optimisation."""

    scenarios: int = parameter(
        15, "", "Disturbance scenarios K, optimised together. 1 is nominal MPC.", low=1, high=512
    )
    horizon: int = parameter(30, "", "Steps N of the plan.", low=10, high=400)
    dt: float = parameter(0.1, "s", "Length of one step of the plan.", low=0.02, high=0.2)
    shared_steps: int = parameter(
        1, "", "Leading controls on which all scenarios must agree.", low=1, high=400
    )
    method: str = parameter(
        "auto", "", "The inner solver. auto is riccati on a CPU.",
        choices=("auto", "riccati", "consensus"),
    )  # fmt: skip
    admm_iterations: int = parameter(
        0, "", "ADMM iterations in each control step. 0 takes what suits the method.",
        low=0, high=2000,
    )  # fmt: skip
    half_spaces: int = parameter(
        3, "", "Nearest obstacles that constrain each node of the plan.", low=1, high=16
    )
    disturbance_sigma: float = parameter(
        1.0, "m/s^2", "Standard deviation of the scenarios about the estimated disturbance, in "
        "moderate gusts. "
        "Less is used where the limits on tilt, thrust or speed leave no room for it.",
        low=0.0, high=4.0, live=True,
    )  # fmt: skip
    tube_margin: float = parameter(
        1.0, "", "Share of the 2-sigma tube that is added to the obstacle margin. The tube holds "
        "the scenarios, the odometry's covariance, and the turns that a moving obstacle may take.",
        low=0.0, high=5.0, live=True,
    )  # fmt: skip
    learn_sigma: bool = parameter(
        True, "", "Scale mpc.disturbance_sigma by the gusts that the observer has lately felt.",
        live=True,
    )  # fmt: skip

    def __post_init__(self) -> None:
        if self.shared_steps > self.horizon:
            raise InputError(
                f"mpc.shared_steps is {self.shared_steps}, but must be from 1 to "
                f"mpc.horizon, which is {self.horizon}"
            )

    @property
    def fixed(self) -> "MPCSettings":
        """These settings without the live ones, which do not change the compiled step."""
        return replace(self, disturbance_sigma=0.0, learn_sigma=True, tube_margin=0.0)

    @property
    def work(self) -> str:
        """The step's name, under which a device's speed at it is remembered."""
        return repr(self.fixed)


@dataclass(frozen=True)
class WeightSettings:
    """Cost per second of each squared error. Controls count as accelerations, on any vehicle."""

    position: float = parameter(
        10.0, "1/m^2", "Distance from the reference.", low=0.1, high=100.0, live=True
    )
    velocity: float = parameter(
        3.0, "s^2/m^2", "Difference from the reference's velocity.", low=0.0, high=50.0, live=True
    )
    yaw: float = parameter(3.0, "1/rad^2", "Heading error.", low=0.0, high=50.0, live=True)
    rate: float = parameter(0.4, "s^2/rad^2", "Body rates.", low=0.01, high=20.0, live=True)
    thrust: float = parameter(
        0.15, "s^4/m^2", "Thrust over mass, away from what holds a hover.",
        low=0.01, high=10.0, live=True,
    )  # fmt: skip
    torque: float = parameter(
        0.01, "s^4/rad^2", "Torque over inertia, away from what holds a hover.",
        low=0.001, high=1.0, live=True,
    )  # fmt: skip


@dataclass(frozen=True)
class LimitSettings:
    """What the plan keeps to. A vehicle that is beyond a limit is brought back smoothly."""

    speed: float = parameter(4.0, "m/s", "Largest speed.", low=0.1, high=20.0, live=True)
    tilt: float = parameter(
        0.7, "rad", "Largest angle between the thrust and the vertical.",
        low=0.1, high=1.2, live=True,
    )  # fmt: skip
    body_rate: Triple = parameter(
        (4.0, 4.0, 1.5), "rad/s", "Largest rate about each body axis.",
        low=0.2, high=15.0, live=True,
    )  # fmt: skip
    fence_min: Triple = parameter(
        (-NO_FENCE,) * 3, "m", "Lower corner of the geofence. Its z is the floor.",
        low=-NO_FENCE, high=NO_FENCE, live=True, endless=True,
    )  # fmt: skip
    fence_max: Triple = parameter(
        (NO_FENCE,) * 3, "m", "Upper corner of the geofence.",
        low=-NO_FENCE, high=NO_FENCE, live=True, endless=True,
    )  # fmt: skip

    def __post_init__(self) -> None:
        if any(low >= high for low, high in zip(self.fence_min, self.fence_max, strict=True)):
            raise InputError(
                f"limits.fence_min is {list(self.fence_min)}, but must be below "
                f"limits.fence_max, {list(self.fence_max)}, on every axis"
            )


@dataclass(frozen=True)
class Tuning:
    """Every group that the MPC reads. The controller's `Settings` add their own."""

    mpc: MPCSettings = MPCSettings()
    weights: WeightSettings = WeightSettings()
    limits: LimitSettings = LimitSettings()
    observer: ObserverSettings = ObserverSettings()
    vehicle: VehicleSettings = VehicleSettings()
    obstacles: ObstacleSettings = ObstacleSettings()
