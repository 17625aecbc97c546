"""Robust quadrotor MPC and batched planning for ROS 2, on a JAX SCP-ADMM core.

docs/method.md has a picture of the rooms. Each room's `__init__.py` says what it is for.
"""

import sys

from ucenter_ros import sources  # noqa: F401  (it notes their state, before any other is read)
from ucenter_ros.moved import OldNames

__version__ = "0.1.0"

sys.meta_path.append(OldNames())
