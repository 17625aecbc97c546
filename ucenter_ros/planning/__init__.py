"""Plans made ahead of a flight, free of ROS: batches, problem files, data sets and single paths.

A `Planner` solves a batch into `Plans`. `plan_path` finds one flight through a world's solids.
"""

from typing import TYPE_CHECKING

from ucenter_ros.lazy import on_first_use

if TYPE_CHECKING:
    from ucenter_ros.planning.planner import Planner
    from ucenter_ros.planning.plans import Plans
    from ucenter_ros.planning.problem_file import read_problems
    from ucenter_ros.planning.single_path import plan_path
else:
    __getattr__ = on_first_use(
        __name__,
        Planner="planner",
        Plans="plans",
        read_problems="problem_file",
        plan_path="single_path",
    )

__all__ = ["Planner", "Plans", "plan_path", "read_problems"]
