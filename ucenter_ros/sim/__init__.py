"""Simulation without ROS: plants, wind, missions and the closed loop.

`fly` flies a `Mission` on a plant with the node's own supervisor, and returns a `Flight`.
"""

from typing import TYPE_CHECKING

from ucenter_ros.lazy import on_first_use
from ucenter_ros.sim.missions import Mission, mission
from ucenter_ros.sim.plants import make_plant
from ucenter_ros.sim.record import Flight

if TYPE_CHECKING:
    from ucenter_ros.sim.loop import fly
else:
    __getattr__ = on_first_use(__name__, fly="loop")

__all__ = ["Flight", "Mission", "fly", "make_plant", "mission"]
