"""Vehicles, as problems on the solver's public API: `quadrotor` and `mars`.

`vehicle` declares the airframe's parameters, and `layout` names the parts of its state.
"""

from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings

__all__ = ["GRAVITY", "VehicleSettings"]
