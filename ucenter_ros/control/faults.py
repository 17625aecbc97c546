"""The fault table, and the record of which of its rows apply now."""

from collections import deque
from typing import NamedTuple

from ucenter_ros.control.types import Fault, Level
from ucenter_ros.copying import Copyable

LINGER = 0.5  # s for which a fault outlasts its cause, so that 10 Hz diagnostics show every one
WARN, ERROR = Level.WARN, Level.ERROR


class Row(NamedTuple):
    """One fault: how grave it is, what causes it, and what the controller does about it."""

    level: Level
    cause: str
    response: str


TABLE = {
    "odom_missing": Row(
        WARN, "No usable odometry in the first second after activation.", "No commands."
    ),
    "odom_invalid": Row(
        WARN,
        "A NaN or infinity; a quaternion more than 20% from unit length; more than 1e8 m, 150 m/s "
        "or 100 rad/s; or a frame named `*_ned`.",
        "The message is dropped.",
    ),
    "odom_unstamped": Row(WARN, "A stamp of zero.", "The time of arrival is used."),
    "odom_order": Row(WARN, "A repeated or older stamp.", "The message is dropped."),
    "odom_late": Row(
        WARN,
        "Stamps are steadily 30 ms older on arrival than `vehicle.command_delay` allows for, or "
        "one is older than `supervisor.odom_timeout`. Over 10 s is taken for another clock.",
        "The usual age is compensated as a delay, unless it has always been over 1.5 s.",
    ),
    "delay_too_long": Row(
        ERROR,
        "The delay that the stamps or the vehicle's motion show is over `supervisor.max_delay`.",
        "`silent`, until the stamps are younger; or, if the motion showed it, until `engaged` "
        "turns false or the node is activated again.",
    ),
    "odom_frozen": Row(
        WARN,
        "A pose that was changing repeats bit for bit, under fresh stamps.",
        "The messages are dropped, so the odometry goes stale and is lost.",
    ),
    "odom_slow": Row(
        WARN,
        "Body rates are derived from poses that come at under 13 Hz.",
        "Flies on, but by wrench it needs the right lag and delay: fly by rates, or fuse an IMU.",
    ),
    "odom_jump": Row(
        WARN,
        "The position leaps by more than `odom.max_jump`, the attitude by more than 0.5 rad, or "
        "the frame changes; or `odom_reset` announces a reset.",
        "Dropped as a glitch. If three messages in a row agree, plans afresh from there.",
    ),
    "clock_jump": Row(
        WARN,
        "The stamps turn back, or leap over a second ahead of the node's clock.",
        "As for a jump. A timed path is given up, and the vehicle holds its position.",
    ),
    "odom_twist": Row(
        WARN,
        "The twist disagrees with differenced poses: wrong frame, zeros or degrees.",
        "Flies on. The message names the parameter that mends it.",
    ),
    "odom_stale": Row(
        WARN,
        "No usable odometry for `supervisor.odom_timeout`.",
        "`coast`: the last plan's commands, for at most `supervisor.coast_time`.",
    ),
    "odom_lost": Row(
        ERROR,
        "The coast has run out.",
        "`silent`: no commands, until `supervisor.recovery_messages` usable messages come on time.",
    ),
    "solve_failed": Row(
        WARN,
        "A solve diverges, raises an error or is not finite.",
        "`fallback`: the last good plan, for at most `supervisor.fallback_time`. "
        "The next solve starts clean.",
    ),
    "braking": Row(
        ERROR,
        "Solves fail, and there is no recent plan.",
        "`brake`: levels out, stops and hovers, blind to obstacles, until a solve succeeds.",
    ),
    "solve_slow": Row(
        WARN,
        "Steps take longer on average than `supervisor.max_rate` allows.",
        "Flies on at a lower rate, always from the newest odometry.",
    ),
    "target_refused": Row(
        ERROR,
        "A goal or path is not finite; or a path runs backwards, is already over or "
        "has more than 100,000 poses.",
        "The previous goal or path stands.",
    ),
    "target_frame": Row(
        ERROR,
        "The frame of a goal or path cannot be resolved.",
        "The previous one stands. The new one is tried for 3 s, and then given up.",
    ),
    "target_waits": Row(
        WARN,
        "A goal or path comes while the vehicle is on the ground, or landing.",
        "On the ground it is kept for after `~/takeoff`. During a landing it is ignored.",
    ),
    "goal_on_ground": Row(
        WARN,
        "The goal is within 0.3 m of the height at which the vehicle last stood.",
        "Hovers 0.3 m above that height. Only `~/land` lands.",
    ),
    "path_retimed": Row(
        WARN,
        "A path has no times, or needs over twice `limits.speed` on average.",
        "Its shape is followed from now on, as fast as the limits allow.",
    ),
    "trajectory_stale": Row(
        WARN,
        "A stream of trajectory points stops for 0.5 s while it moves.",
        "Its last point becomes the goal.",
    ),
    "takeoff_failed": Row(
        ERROR,
        "The vehicle does not rise within 2 s at 1.75 times its weight, or at full thrust.",
        "Back to `grounded`, and idle thrust.",
    ),
    "not_grounded": Row(
        ERROR,
        "The phase is `grounded`, but the vehicle falls.",
        "The phase becomes `flying`, and it holds its place.",
    ),
    "goal_in_obstacle": Row(
        WARN, "The goal is inside an obstacle or its margin.", "Flies to the nearest safe point."
    ),
    "goal_outside_fence": Row(
        WARN, "The goal is outside the geofence.", "Flies to the nearest safe point."
    ),
    "no_route": Row(
        WARN,
        "The search finds no open route to the goal.",
        "Hovers at the nearest place, and looks again when the world changes.",
    ),
    "no_headway": Row(
        WARN, "The vehicle has stood short of its goal or path for 3 s.", "Keeps trying."
    ),
    "path_behind": Row(
        WARN,
        "An obstacle, the fence or a limit holds the vehicle 2 m from where a timed path is.",
        "Flies a route to a point one second ahead on the path, until it is within 1 m again.",
    ),
    "disturbance_limit": Row(
        WARN,
        "A hover in the estimated disturbance needs more tilt or thrust than is allowed.",
        "Tilts as far as holding its place takes. For lack of thrust, it sinks.",
    ),
    "inside_margin": Row(WARN, "The vehicle is inside an obstacle's margin.", "Moves out of it."),
    "outside_fence": Row(WARN, "The vehicle is outside the geofence.", "Flies back."),
    "plan_too_close": Row(
        WARN,
        "The plan, checked against every obstacle, cuts deep into a margin.",
        "Flies on, and replans at every step.",
    ),
    "obstacle_unusable": Row(
        ERROR,
        "A marker has a type or action that we cannot use, no size, or a number that is not "
        "finite; or there are more than 20,000 solids or 4,000,000 voxels.",
        "Stops, until the marker is replaced or deleted. Its last usable version is avoided.",
    ),
    "obstacle_frame": Row(
        ERROR,
        "A marker's frame cannot be resolved.",
        "Likewise, until the frame can be resolved.",
    ),
    "obstacle_late": Row(
        WARN,
        "A marker's update is 0.5 to 10 s old on arrival: its source is slow, or sends more than "
        "the node can take.",
        "It is used as it comes.",
    ),
    "obstacles_dense": Row(
        WARN,
        "More than 2048 solids are within the distance needed to stop.",
        "Slows, so that it can stop among the 2048 nearest, which are all that the plan knows.",
    ),
    "scan_unusable": Row(
        ERROR,
        "A cloud or depth image is malformed or too large, its frame cannot be resolved, its stamp "
        "is over 3 s from the odometry's, or there is no `camera_info`.",
        "The scan is dropped.",
    ),
    "scan_stale": Row(
        ERROR,
        "With `map.enabled`, no scan in the map is newer than `map.timeout`.",
        "Stops along its route, and goes on when scans come again.",
    ),
    "obstacle_label": Row(WARN, "A marker is a text or an arrow.", "It is not an obstacle."),
}


class Faults(Copyable):
    """Faults that were noted lately. `time` is the supervisor's clock, which never turns back."""

    def __init__(self) -> None:
        self.time = 0.0
        self._noted: dict[str, tuple[float, Fault]] = {}
        self._events: deque[Fault] = deque(maxlen=100)

    def note(self, code: str, message: str) -> None:
        """A fault applies now. Note one that lasts again and again."""
        fault = Fault(code, TABLE[code].level if code in TABLE else WARN, message)
        if code not in self._noted or self.time - self._noted[code][0] > LINGER:
            self._events.append(fault)
        self._noted[code] = self.time, fault

    def current(self) -> tuple[Fault, ...]:
        """The gravest first."""
        recent = [fault for time, fault in self._noted.values() if self.time - time <= LINGER]
        return tuple(sorted(recent, key=lambda fault: -fault.level))

    def events(self) -> list[Fault]:
        """The faults that have begun since the last call."""
        begun = list(self._events)
        self._events.clear()
        return begun
