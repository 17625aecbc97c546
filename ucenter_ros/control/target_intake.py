"""Goals and timed paths as they come in: checked, and put in the odometry's frame and time."""

import math

import numpy as np

from ucenter_ros.control.faults import Faults
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.types import Goal, Resolver, TimedPath
from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.odometry import Reading
from ucenter_ros.models.layout import POSITION, VELOCITY, Z
from ucenter_ros.mpc import authority, timing
from ucenter_ros.mpc.targets import Target
from ucenter_ros.world import poses
from ucenter_ros.world.anchors import Anchors, Fixture
from ucenter_ros.world.poses import Pose
from ucenter_ros.world.stamps import OTHER_CLOCK

MAX_POSES = 100_000
PATIENCE = 3.0  # s for which a frame is waited for; a goal must not spring to life much later
_RETRY = 0.05  # s between look-ups of that frame
_OVER = 1.0  # s; a path that ended longer ago than this is refused
_HURRIED = 2.0  # times limits.speed; a path that is faster on average is only a shape
_ABOVE_GROUND = 0.3  # m
_WILD = 200.0  # m/s or m/s^2


class Targets(Copyable):
    """The latest usable goal or path. Without one, the pose at which the vehicle is first seen."""

    def __init__(self, resolve: Resolver | None, fixed: Fixture | None = None) -> None:
        self._resolve, self._anchors = resolve, Anchors(resolve, fixed)
        self._home: tuple[str, Pose] | None = None  # the fixed frame of `_placed`, and its pose
        self._asked: Target | None = None  # not yet placed
        self._placed: Target | None = None  # its frame is the odometry's
        self._hold: Goal | None = None
        self._flaw: tuple[str, str] | None = None
        self._give_up, self._retry_due, self._time = math.inf, -math.inf, -math.inf
        self._streamed = False  # whether `_placed` continues a streamed point
        self._note: tuple[str, str, float] | None = None  # on `_placed`, and until when

    @property
    def waiting(self) -> bool:
        """Whether there is a goal or path to fly."""
        return self._asked is not None or self._placed is not None

    def clear(self) -> None:
        """Drop the goal or path, and hold the next pose."""
        self._asked = self._placed = self._flaw = self._hold = self._note = None

    def hold_at(self, goal: Goal) -> None:
        """Where to stay while there is no target."""
        self._hold = goal

    def ask(self, target: Target) -> None:
        """Take a new target. An empty path means stop.

        A path of one pose is a goal, unless it moves: then it is a point of a stream, for now.
        """
        if isinstance(target, TimedPath) and len(target.times) == 1 and not _moves(target):
            target = _first_pose(target)
        if isinstance(target, TimedPath) and not len(target.times):
            if self._placed is not None:
                self._hold = None
            self._asked = self._placed = self._flaw = self._note = None
        elif flaw := _flaw(target):
            self._flaw = "target_refused", flaw
        else:
            self._asked, self._flaw = target, None
            self._give_up, self._retry_due = math.inf, -math.inf

    def current(
        self, reading: Reading, now: float, state: np.ndarray, settings: Settings,
        ground: np.ndarray | None = None,
    ) -> Target:  # fmt: skip
        """What to fly to. `now` is the node's time, and `ground` where the vehicle last stood."""
        time = reading.stamp * 1e-9
        if time < self._time:
            self.drop_path()
        self._time = time
        if self._placed is not None and self._placed.frame != reading.frame:
            if self._asked is None:
                self.ask(self._placed)
            self._placed = self._hold = None
        if self._asked is not None and reading.heard >= self._retry_due:
            self._place(self._asked, reading, now, state, settings)
        self._follow_home(reading.frame)
        placed = self._placed
        stale = time - timing.STREAM_TIMEOUT
        if self._streamed and isinstance(placed, TimedPath) and placed.times[0] < stale:
            self._placed = _first_pose(placed)
            self._note = "trajectory_stale", "the stream stopped: back to its end", time + 1
        level = math.inf if ground is None else ground[Z]
        if isinstance(placed, Goal) and abs(placed.position[Z] - level) < _ABOVE_GROUND:
            text = f"the goal is at ground level: staying {_ABOVE_GROUND} m up; call ~/land"
            self._note = "goal_on_ground", text, time
            return placed._replace(position=np.array([*placed.position[:Z], level + _ABOVE_GROUND]))
        if self._placed is not None:
            return self._placed
        if self._hold is None:
            self._hold = Goal(np.array(reading.position), poses.heading(reading.attitude))
        return self._hold

    def anchor(self, reading: Reading) -> None:
        """Put a waiting target in the odometry's frame now, before its own frame moves on."""
        asked = self._asked
        if asked is None or asked.frame in ("", reading.frame) or reading.heard < self._retry_due:
            return
        if self._anchors.holds(asked.frame, reading.frame):
            return
        if origin := poses.look_up(self._resolve, reading.frame, asked.frame, 0):
            self._asked = _moved(asked, origin)._replace(frame=reading.frame)
        else:
            self._retry_due = reading.heard + _RETRY

    def hold_anew(self) -> None:
        """Without a target, hold the next pose instead of flying back to an earlier one."""
        self._hold = None

    def drop_path(self) -> None:
        """Give up a path, whose times have lost their meaning."""
        if isinstance(self._placed, TimedPath):
            self._placed = self._hold = None

    def note_faults(self, faults: Faults) -> None:
        """A refusal stands until a usable target comes."""
        if self._flaw:
            faults.note(*self._flaw)
        if self._note and self._time <= self._note[-1]:
            faults.note(*self._note[:-1])

    def _follow_home(self, frame: str) -> None:
        """Move the target with the frame that it was given in, if that is fixed to the world."""
        if self._home is None or self._placed is None:
            return
        name, before = self._home
        pose = self._anchors.pose(name, frame, self._time)
        if pose is not None and pose != before:
            shift = poses.compose(pose, poses.inverse(before))
            self._placed = _moved(self._placed, shift)._replace(frame=frame)
            self._home = name, pose

    def _place(
        self, target: Target, reading: Reading, now: float, state: np.ndarray, settings: Settings
    ) -> None:
        origin = poses.look_up(self._resolve, reading.frame, target.frame, 0)
        if origin is None:
            self._give_up = min(self._give_up, reading.heard + PATIENCE)
            self._retry_due = reading.heard + _RETRY
            kind = "goal" if isinstance(target, Goal) else "path"
            text = f"the {kind} is in '{target.frame}', with no transform to '{reading.frame}'"
            if reading.heard >= self._give_up:
                self._asked, text = None, f"{text}: given up, so send it again"
            self._flaw = "target_frame", text
            return
        self._asked = None
        if self._flaw and self._flaw[0] == "target_frame":
            self._flaw = None
        home = (target.frame, origin) if self._anchors.holds(target.frame, reading.frame) else None
        target = _moved(target, origin)._replace(frame=reading.frame)
        streamed, note = isinstance(target, TimedPath) and len(target.times) == 1, None
        if isinstance(target, TimedPath) and streamed:
            before = self._placed if self._streamed else None
            before = before if isinstance(before, TimedPath) else None
            target = timing.continued(target, before, self._time)
        elif isinstance(target, TimedPath):
            metres, seconds = timing.length(target), target.times[-1] - target.times[0]
            if metres > _HURRIED * settings.limits.speed * seconds or not seconds:
                pace = authority.pace(settings)
                target = timing.retimed(target, self._time, state[POSITION], state[VELOCITY], pace)
                text = f"the path is {metres:.1f} m in {seconds:.2g} s: following its shape"
                note = "path_retimed", text, float(target.times[-1])
            else:
                target = target._replace(times=_on_odometry_clock(target, self._time, now))
            if (ago := self._time - target.times[-1]) > _OVER:
                self._flaw = "target_refused", f"the path ended {ago:.1f} s ago, by its stamps"
                return
            target = timing.with_velocities(target)
        self._placed, self._streamed, self._note, self._home = target, streamed, note, home


def _moves(point: TimedPath) -> bool:
    derivatives = point.velocities, point.accelerations
    return point.velocities is not None and any(d is not None and d.any() for d in derivatives)


def _first_pose(path: TimedPath) -> Goal:
    return Goal(path.positions[0], None if path.yaws is None else float(path.yaws[0]), path.frame)


def _flaw(target: Target) -> str | None:
    if isinstance(target, Goal):
        if poses.within([*target.position.tolist(), target.yaw or 0.0]):
            return None
        return f"the goal is not finite, or is beyond 1e8 m: {target.position}, yaw {target.yaw}"
    if len(target.times) > MAX_POSES:
        return f"the path has {len(target.times)} poses, and the limit is {MAX_POSES}"
    sound = (np.abs(target.positions) <= poses.MAX_COORDINATE).all(axis=1)
    sound &= np.isfinite(target.times) & np.isfinite(0 if target.yaws is None else target.yaws)
    if not sound.all():
        return f"pose {sound.argmin()} of the path is not finite, or is beyond 1e8 m"
    for name, values in (("velocity", target.velocities), ("acceleration", target.accelerations)):
        if values is not None and not (sound := (np.abs(values) <= _WILD).all(axis=1)).all():
            return f"the {name} at point {sound.argmin()} is not finite, or is beyond {_WILD:g}"
    steps = np.diff(target.times)
    if (steps < 0).any():
        return f"pose {(steps < 0).argmax() + 1} of the path is stamped before the one ahead of it"
    return None


def _on_odometry_clock(path: TimedPath, time: float, now: float) -> np.ndarray:
    """Stamps from zero count from now on. Others are on the nearer of the two clocks."""
    times = path.times
    if path.relative or times[0] == 0:
        return times + time
    if abs(now - time) > OTHER_CLOCK and abs(times[0] - now) < abs(times[0] - time):
        return times + (time - now)
    return times


def _moved(target: Target, origin: Pose) -> Target:
    if origin is poses.IDENTITY:
        return target
    rotation, turn = np.reshape(poses.matrix(origin[1]), (3, 3)), poses.heading(origin[1])
    if isinstance(target, Goal):
        yaw = None if target.yaw is None else target.yaw + turn
        return Goal(rotation @ target.position + origin[0], yaw)
    yaws = None if target.yaws is None else target.yaws + turn
    velocities, accelerations = (
        None if values is None else values @ rotation.T
        for values in (target.velocities, target.accelerations)
    )
    positions = target.positions @ rotation.T + origin[0]
    return target._replace(
        positions=positions, yaws=yaws, velocities=velocities, accelerations=accelerations
    )
