"""The controller's face, free of ROS and of any clock.

The `Supervisor` takes messages and a time, and returns commands. It owns the faults and the
fallbacks. The node, the simulator and replay all run it.
"""

from typing import TYPE_CHECKING

from ucenter_ros.control.settings import Settings, load_settings
from ucenter_ros.control.types import (
    Command,
    Fault,
    Goal,
    Marker,
    Mode,
    Odometry,
    Phase,
    Report,
    TimedPath,
)
from ucenter_ros.lazy import on_first_use

if TYPE_CHECKING:
    from ucenter_ros.control.supervisor import Supervisor
else:
    __getattr__ = on_first_use(__name__, Supervisor="supervisor")

__all__ = [
    "Command",
    "Fault",
    "Goal",
    "Marker",
    "Mode",
    "Odometry",
    "Phase",
    "Report",
    "Settings",
    "Supervisor",
    "TimedPath",
    "load_settings",
]
