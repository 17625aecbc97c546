"""The plain data that goes into and comes out of the controller.

Units are SI, arrays are float64, and quaternions are scalar-first. A message's `stamp` is in whole
nanoseconds, so that a command can name its odometry exactly; every other time is in seconds.
An empty `frame` means the odometry's own.
"""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np

from ucenter_ros.estimation.odometry import Odometry
from ucenter_ros.mpc.plan import Plan
from ucenter_ros.mpc.targets import Goal, TimedPath
from ucenter_ros.world.markers import Marker
from ucenter_ros.world.poses import Resolver, Transform
from ucenter_ros.world.solids import BOX, CYLINDER, ELLIPSOID, NO_OBSTACLES, Obstacles

__all__ = [
    "BOX", "CYLINDER", "ELLIPSOID", "NO_OBSTACLES", "Answer", "Command", "Fault", "Goal", "Level",
    "Marker", "Mode", "Obstacles", "Odometry", "Phase", "Report", "Resolver",
    "TimedPath", "Transform",
]  # fmt: skip

REQUESTS = ("takeoff", "land", "hold")


class Mode(str, Enum):
    """Where commands come from. There are none while WAITING or SILENT."""

    WAITING = "waiting"
    OK = "ok"
    FALLBACK = "fallback"
    BRAKE = "brake"
    COAST = "coast"
    SILENT = "silent"


class Phase(str, Enum):
    """Where a flight stands. STANDBY is in the air, while someone else flies."""

    GROUNDED = "grounded"
    TAKING_OFF = "taking_off"
    FLYING = "flying"
    LANDING = "landing"
    STANDBY = "standby"


class Answer(NamedTuple):
    """To a request: whether it is being carried out, and what happens or why not."""

    accepted: bool
    message: str


class Command(NamedTuple):
    """Finite and in bounds. `stamp` is that of the odometry it answers, advanced in a coast."""

    stamp: int
    wrench: np.ndarray  # (4,) thrust and body torque
    rates: np.ndarray  # (3,) body rates
    mode: Mode = Mode.OK


class Level(IntEnum):
    """diagnostic_msgs/DiagnosticStatus's levels."""

    OK = 0
    WARN = 1
    ERROR = 2


class Fault(NamedTuple):
    """A row of the fault table that applies now. `code` names the row."""

    code: str
    level: Level
    message: str


@dataclass(frozen=True)
class Report:
    """What /diagnostics says. `values` holds solve time, residuals, input ages and clearance."""

    mode: Mode
    faults: tuple[Fault, ...] = ()
    values: dict[str, float] = field(default_factory=dict)
    plan: Plan | None = None
    phase: Phase = Phase.FLYING

    @property
    def level(self) -> Level:
        return max((fault.level for fault in self.faults), default=Level.OK)

    @property
    def message(self) -> str:
        return "; ".join([self.mode.value, *(fault.message for fault in self.faults)])
