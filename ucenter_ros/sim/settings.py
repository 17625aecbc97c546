"""The parameters of `ucenter_sim`, beside `vehicle.*`. Importing this needs no ROS."""

from dataclasses import dataclass

from ucenter_ros.parameters.declare import parameter
from ucenter_ros.sim.missions import MISSIONS, SHOWN_BY
from ucenter_ros.sim.plants import COMMANDS, PLANTS


@dataclass(frozen=True)
class SimSettings:
    """What is flown, and on which clock. Read once, at start-up."""

    mission: str = parameter(
        "crosswind", "", "Start, goals, obstacles and wind.", choices=list(MISSIONS)
    )
    plant: str = parameter("ideal", "", "The simulated vehicle.", choices=PLANTS)
    command: str = parameter(
        "wrench", "", "What the plant obeys. rates is thrust with body rates.", choices=COMMANDS
    )
    seed: int = parameter(0, "", "Draws the gusts, the noise and the course.", low=0, high=2**31)
    rate: float = parameter(100.0, "Hz", "Rate of the odometry.", low=5.0, high=1000.0)
    lockstep: bool = parameter(
        False, "", "Publish /clock, and advance it only when the last odometry has been answered."
    )
    sensor: str = parameter(
        "mission", "", "What shows the world: the mission's own way, markers, a lidar or a camera.",
        choices=SHOWN_BY,
    )  # fmt: skip
