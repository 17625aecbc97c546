"""The parameters of the map that range sensors fill."""

from dataclasses import dataclass

from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import Triple, parameter

MOST_WINDOW_CELLS = 64_000_000


@dataclass(frozen=True)
class MapSettings:
    """The voxel map, and what is assumed of the sensors."""

    enabled: bool = parameter(
        False, "", "Map `points` and `depth`, and fly only into space that they show to be free."
    )
    resolution: float = parameter(0.1, "m", "Side of a cell.", low=0.03, high=1.0)
    size: Triple = parameter(
        (30.0, 30.0, 6.0), "m", "Of the window that slides with the vehicle.", low=3.0, high=200.0
    )
    timeout: float = parameter(
        0.5, "s", "The vehicle stops when the newest scan in the map is older than this.",
        low=0.1, high=10.0, live=True,
    )  # fmt: skip
    body_radius: float = parameter(
        0.0, "m", "Returns this near the vehicle's centre are of the vehicle itself. "
        "0 takes nine tenths of obstacles.margin, and at most 0.5.", low=0.0, high=10.0, live=True,
    )  # fmt: skip
    sure_range: float = parameter(
        3.0, "m", "A direction with no return is free this far, or as far as returns have come.",
        low=0.0, high=200.0, live=True,
    )  # fmt: skip
    lidar_azimuth: float = parameter(
        6.2832, "rad", "Width of a lidar's view, about its x axis. Returns beyond it widen it.",
        low=0.0, high=6.2832,
    )  # fmt: skip
    lidar_elevation: tuple[float, float] = parameter(
        (-0.12, 0.12), "rad", "Lowest and highest beam of a lidar. Returns beyond them widen them.",
        low=-1.5708, high=1.5708,
    )  # fmt: skip

    def __post_init__(self) -> None:
        width, depth, height = self.size
        if (cells := width * depth * height / self.resolution**3) > MOST_WINDOW_CELLS:
            raise InputError(
                f"map.size {list(self.size)} at map.resolution {self.resolution:g} is "
                f"{cells:.3g} cells, but the limit is {MOST_WINDOW_CELLS:,}"
            )
        if self.lidar_elevation[0] > self.lidar_elevation[1]:
            raise InputError(
                f"map.lidar_elevation is {list(self.lidar_elevation)}, but the lowest comes first"
            )
