"""The parameters of what is around the vehicle."""

from dataclasses import dataclass

from ucenter_ros.parameters.declare import parameter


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
