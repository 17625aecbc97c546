"""What is around the vehicle: solids, the markers that describe them, and distances to them.

`Tracks` turns a stream of marker edits into `Obstacles` in the odometry's frame.
"""

from ucenter_ros.world.markers import Marker
from ucenter_ros.world.poses import Resolver, Transform
from ucenter_ros.world.settings import ObstacleSettings
from ucenter_ros.world.solids import NO_OBSTACLES, Obstacles
from ucenter_ros.world.tracks import Tracks

__all__ = [
    "Marker",
    "NO_OBSTACLES",
    "ObstacleSettings",
    "Obstacles",
    "Resolver",
    "Tracks",
    "Transform",
]
