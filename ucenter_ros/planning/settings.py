"""The parameters of `ucenter_planner`. It shares the vehicle, obstacles and limits with the MPC."""

from dataclasses import dataclass

from ucenter_ros.models.vehicle import VehicleSettings
from ucenter_ros.mpc.settings import LimitSettings
from ucenter_ros.parameters.declare import parameter
from ucenter_ros.world.mapping.settings import MapSettings
from ucenter_ros.world.settings import ObstacleSettings


@dataclass(frozen=True)
class SolvingSettings:
    """What is compiled, and how much of the machine it may take."""

    method: str = parameter(
        "auto", "", "The inner method. auto picks by device.",
        choices=("auto", "riccati", "consensus"),
    )  # fmt: skip
    shapes: str = parameter(
        "quadrotor/40/3, mars/30", "",
        "Compiled at configure, with commas between: quadrotor/HORIZON/OBSTACLES, that with /BOXES "
        "for flights with limits, or mars/HORIZON.",
    )  # fmt: skip
    cache_size: int = parameter(
        4, "", "Other shapes that stay compiled after their first use.", low=1, high=64
    )
    workers: int = parameter(0, "", "Cores or devices to use. 0 takes all.", low=0, high=4096)
    niceness: int = parameter(
        15, "", "The process's nice value, so that the controller goes first. It only ever rises.",
        low=0, high=19,
    )  # fmt: skip
    queue_size: int = parameter(
        16, "", "Unanswered requests of one service beyond which more are refused.",
        low=1, high=256,
    )  # fmt: skip


@dataclass(frozen=True)
class CostSettings:
    """The weights of a quadrotor plan's cost."""

    thrust: float = parameter(
        0.1, "1/N^2", "On the thrust's distance from hover.", low=0.0, high=1e12, live=True
    )
    torque: float = parameter(1.0, "1/(N m)^2", "On torque.", low=0.0, high=1e12, live=True)
    rate: float = parameter(0.1, "s^2", "On body rates.", low=0.0, high=1e12, live=True)
    velocity: float = parameter(0.01, "s^2/m^2", "On velocity.", low=0.0, high=1e12, live=True)


@dataclass(frozen=True)
class RouteSettings:
    """The ~/plan service."""

    horizon: int = parameter(
        40, "", "Steps of a path. A winding one has a multiple.", low=2, high=500
    )
    obstacles: int = parameter(
        16, "", "Obstacles, or parts of large ones, in one solve. The path is checked against all.",
        low=1, high=64,
    )  # fmt: skip
    speed: float = parameter(
        2.0, "m/s", "A path takes its straight distance, or a searched route's length, over this.",
        low=0.01, high=100.0, live=True,
    )  # fmt: skip
    min_duration: float = parameter(
        3.0, "s", "No path is quicker than this.", low=0.1, high=600.0, live=True
    )


@dataclass(frozen=True)
class PlannerSettings:
    """The planner's parameters."""

    planner: SolvingSettings = SolvingSettings()
    cost: CostSettings = CostSettings()
    plan: RouteSettings = RouteSettings()
    vehicle: VehicleSettings = VehicleSettings()
    obstacles: ObstacleSettings = ObstacleSettings()
    limits: LimitSettings = LimitSettings()  # of which a path keeps to the fence
    map: MapSettings = MapSettings()  # if enabled, a path also goes round the controller's map
