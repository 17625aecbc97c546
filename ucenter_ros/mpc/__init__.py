"""The optimal control problem, its reference, and the compiled step.

`RobustMPC.step` takes a state, obstacles and a target, and returns a `Plan`. It trusts its inputs:
judging them, and answering when it fails, is the work of `control`.
"""

from typing import TYPE_CHECKING

from ucenter_ros.lazy import on_first_use
from ucenter_ros.mpc.plan import Plan
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.mpc.targets import Goal, TimedPath

if TYPE_CHECKING:
    from ucenter_ros.mpc.robust import RobustMPC
else:
    __getattr__ = on_first_use(__name__, RobustMPC="robust")

__all__ = ["Goal", "Plan", "RobustMPC", "TimedPath", "Tuning"]
