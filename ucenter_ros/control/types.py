"""The plain data that goes into and comes out of the controller.

Units are SI, arrays are float64, and quaternions are scalar-first. A message's `stamp` is in whole
nanoseconds, so that a command can name its odometry exactly; every other time is in seconds.
An empty `frame` means the odometry's own.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ucenter_ros.control.plan import Plan

ELLIPSOID, CYLINDER, BOX = range(3)


class Odometry(NamedTuple):
    """One message as it came. `state` is [position, linear twist, quaternion, angular twist]."""

    stamp: int
    state: np.ndarray
    frame: str = ""
    child_frame: str = ""


class Goal(NamedTuple):
    """Where to go. Without a yaw, any heading will do."""

    position: np.ndarray
    yaw: float | None = None
    frame: str = ""


class TimedPath(NamedTuple):
    """Where to be, and when: times (n,), positions (n, 3) and optionally yaws (n,)."""

    times: np.ndarray
    positions: np.ndarray
    yaws: np.ndarray | None = None
    frame: str = ""


class Obstacles(NamedTuple):
    """M solids in the odometry's frame. Each is at `center` at the time `stamp`."""

    shape: np.ndarray  # (M,) ELLIPSOID, CYLINDER (about its own z axis) or BOX
    center: np.ndarray  # (M, 3)
    half: np.ndarray  # (M, 3) half extents along its own axes
    rotation: np.ndarray  # (M, 3, 3) from its own axes to the world's
    velocity: np.ndarray  # (M, 3)
    stamp: np.ndarray  # (M,) seconds on the odometry's clock


NO_OBSTACLES = Obstacles(
    np.zeros(0, int), np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 3, 3)), np.zeros((0, 3)),
    np.zeros(0),
)  # fmt: skip


class Marker(NamedTuple):
    """One edit of a MarkerArray. `action` and `type` are visualization_msgs/Marker's numbers."""

    ns: str = ""
    id: int = 0
    action: int = 0
    type: int = 2
    position: tuple[float, ...] = (0.0, 0.0, 0.0)
    orientation: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0)
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    points: np.ndarray | None = None
    lifetime: float = 0.0
    stamp: int = 0
    frame: str = ""
    frame_locked: bool = False


class Transform(NamedTuple):
    """Takes a point p of a source frame to `translation + rotate(quaternion, p)` in a target."""

    translation: np.ndarray
    quaternion: np.ndarray


# (target frame, source frame, stamp) -> the transform, or None when there is none. A stamp of zero
# asks for the latest. It must not block.
Resolver = Callable[[str, str, int], Transform | None]


class Mode(str, Enum):
    """Where commands come from. There are none while WAITING or SILENT."""

    WAITING = "waiting"
    OK = "ok"
    FALLBACK = "fallback"
    BRAKE = "brake"
    COAST = "coast"
    SILENT = "silent"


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
    plan: "Plan | None" = None

    @property
    def level(self) -> Level:
        return max((fault.level for fault in self.faults), default=Level.OK)

    @property
    def message(self) -> str:
        return "; ".join([self.mode.value, *(fault.message for fault in self.faults)])
