"""Problems in their lanes, and the parts of the algorithm that run on them as one kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.native import as_kernel
from ucenter_ros.solver.problem import Problem
from ucenter_ros.solver.scp import SCP
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.subproblem import Coupling

_MOST_ENTRIES = 20  # a kernel's code grows with their cube, and beyond this XLA's loops do as well

Results = TypeVar("Results")


class Job(NamedTuple):
    """`params` has the lanes as the last axis of every array."""

    problem: Problem
    params: Any
    lanes: int
    settings: Settings
    coupling: Coupling | None = None

    def scp(self) -> SCP:
        return SCP(Instance(self.problem, self.params, self.lanes), self.settings, self.coupling)

    def kernel(self, part: Callable[[SCP], Results]) -> Results:
        """The SCP is made inside the kernel, which so learns what is constant in the problem."""
        if self.problem.states + self.problem.controls > _MOST_ENTRIES:
            return part(self.scp())
        return as_kernel(lambda: part(self.scp()), self.problem.horizon + 1, self.lanes)
