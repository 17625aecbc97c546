"""What an executable arranges before it uses JAX: device, compilation cache and scheduling.

Importing this package does not import JAX. The solver never calls it, so a program that uses the
solver as a library keeps its own JAX settings.
"""

from ucenter_ros.runtime.cache import cache_folder
from ucenter_ros.runtime.compilations import count_compilations
from ucenter_ros.runtime.device import DEVICES, prepare
from ucenter_ros.runtime.memory import collecting_seldom, release_memory
from ucenter_ros.runtime.scheduling import pin_to_cpus, set_realtime_priority
from ucenter_ros.runtime.timings import BATCH

__all__ = [
    "BATCH",
    "DEVICES",
    "cache_folder",
    "collecting_seldom",
    "count_compilations",
    "pin_to_cpus",
    "prepare",
    "release_memory",
    "set_realtime_priority",
]
