"""What the vehicle is doing.

The `Gate` decides which odometry to believe, `Twist` makes a state of it, and the observer
estimates what the model does not explain, from what the `Rotors` delivered.
"""

from ucenter_ros.estimation.gate import Gate
from ucenter_ros.estimation.observer import observe
from ucenter_ros.estimation.odometry import Odometry
from ucenter_ros.estimation.rotors import Rotors
from ucenter_ros.estimation.settings import ObserverSettings, OdometrySettings
from ucenter_ros.estimation.twist import Twist

__all__ = ["Gate", "ObserverSettings", "Odometry", "OdometrySettings", "Rotors", "Twist", "observe"]
