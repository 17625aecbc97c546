"""An odometry message: as it came, and once it has been found sound."""

from typing import NamedTuple

import numpy as np

from ucenter_ros.world.poses import Floats


class Odometry(NamedTuple):
    """One message as it came. `state` is [position, linear twist, quaternion, angular twist].

    `variance` is the position's, along each axis of the frame.
    """

    stamp: int
    state: np.ndarray
    frame: str = ""
    child_frame: str = ""
    variance: Floats = (0.0, 0.0, 0.0)


class Reading(NamedTuple):
    """A sound message, with a unit quaternion. The twist is as it came."""

    stamp: int
    heard: float  # on the supervisor's clock
    position: Floats
    attitude: Floats
    linear: Floats
    angular: Floats
    frame: str
    child_frame: str
    sigma: Floats = (0.0, 0.0, 0.0)  # of the position; zero where it is not known
