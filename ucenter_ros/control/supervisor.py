"""The controller as the node, the simulator and replay all run it: messages in, commands out.

It reads no clock: each call is given `now`, the node's time in seconds, which may pause, race or
turn back. Control runs on the odometry's stamps, which may be on another clock; `now` only times
how long ago each input came.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ucenter_ros.control.faults import Faults
from ucenter_ros.control.phases import Order, Phases
from ucenter_ros.control.pilot import Pilot
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.target_intake import Targets
from ucenter_ros.control.types import (
    NO_OBSTACLES,
    REQUESTS,
    Answer,
    Command,
    Fault,
    Marker,
    Mode,
    Odometry,
    Phase,
    Report,
    Resolver,
)
from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.gate import Gate
from ucenter_ros.estimation.latency import HandOver, Latency, total_delay
from ucenter_ros.estimation.odometry import Reading
from ucenter_ros.estimation.twist import Twist
from ucenter_ros.mpc.plan import Plan
from ucenter_ros.mpc.targets import Target
from ucenter_ros.parameters.blend import blend
from ucenter_ros.parameters.declare import updated
from ucenter_ros.world.anchors import Fixture
from ucenter_ros.world.errands import Errands
from ucenter_ros.world.mapping.atlas import Atlas, Vehicle
from ucenter_ros.world.mapping.ranges import Camera, Scan
from ucenter_ros.world.mapping.terrain import Terrain
from ucenter_ros.world.tracks import Tracks

_FIRST_WAIT = 1.0  # s without any odometry before that is reported
_JITTER = 0.75  # of a period, by which a message may come early and still be answered


class Supervisor(Copyable):
    """Only construction compiles. No message makes it raise, or command anything out of bounds.

    `resolve` finds other frames, and `fixed` tells those that are fixed to the world. With
    `open_loop` its own commands are taken not to have been flown, and `applied` must tell it those
    that were. `errands` run the map and the search; by default, in the calling thread.
    """

    def __init__(
        self, settings: Settings, resolve: Resolver | None = None, *, open_loop: bool = False,
        fixed: Fixture | None = None, errands: Errands | None = None,
    ) -> None:  # fmt: skip
        errands = errands or Errands()
        self.settings = settings  # as last set; the MPC may still be on its way there
        self.frame = self.child_frame = ""
        self.obstacles = NO_OBSTACLES  # as the last step saw them
        self._open_loop = open_loop
        self._faults = Faults()
        self._pilot = Pilot(settings, errands)
        self._tracks, self._targets = Tracks(resolve, fixed), Targets(resolve, fixed)
        self.atlas = Atlas(settings.map, resolve, fixed, errands)
        self._phases = Phases(settings.flight.start)
        self._now, self._lost = -math.inf, 0.0  # the latest `now`, and how far it has turned back
        self._heard: dict[str, float] = {}
        self.reset()

    @property
    def plan(self) -> Plan | None:
        """The plan being flown."""
        return None if self.mode is Mode.SILENT else self._pilot.plan

    @property
    def route(self) -> np.ndarray | None:
        """The points (n, 3) of the route being flown, unless it follows a timed path."""
        return None if self.plan is None else self._pilot.mpc.navigator.route

    @property
    def phase(self) -> Phase:
        return self._phases.phase

    @property
    def latency(self) -> float:
        """The age of the odometry on arrival that is being compensated."""
        return self._latency.seconds if self.settings.odom.measure_delay else 0.0

    @property
    def solve_seconds(self) -> float:
        """How long the last solve took."""
        return self._pilot.solve_seconds

    def reset(self) -> None:
        """Start afresh, with the phase, the goal and the obstacles so far."""
        self.mode = Mode.WAITING
        self.state: np.ndarray | None = None  # as the last step saw it
        self._gate, self._twist, self._latency = Gate(), Twist(), Latency()
        self._hand_over, self._handed_over = (
            HandOver(),
            False,
        )  # for a delay, and not for lack of odometry
        self._answered: Reading | None = None
        self._fresh: float | None = None  # when usable odometry last came, or the wait began
        self._streak, self._due, self._rates = 0, -math.inf, np.zeros(3)
        self._blend: tuple[Settings, float] | None = None  # from where, and for how long so far
        self._pilot.retune(self.settings)
        self._begin()

    def retune(self, values: Mapping[str, Any]) -> None:
        """Change live parameters, by name. An InputError refuses all, and changes nothing."""
        settings = updated(self.settings, values, live_only=True)
        if settings == self.settings:
            return
        self.settings = settings
        if self._answered is None:
            self._pilot.retune(settings)
        else:
            self._blend = self._pilot.settings, 0.0

    def set_target(self, target: Target, now: float) -> None:
        """Take a goal or a timed path."""
        self._heard["goal_age"] = self._advance(now)
        if self.phase is Phase.LANDING:
            self._faults.note("target_waits", "landing: the goal is ignored; call ~/hold first")
            return
        self._targets.ask(target)
        self._targets.note_faults(self._faults)

    def request(self, name: str, now: float) -> Answer:
        """Ask for `takeoff`, `land` or `hold`."""
        if name not in REQUESTS:
            return Answer(False, f"unknown request {name!r}: choose from {', '.join(REQUESTS)}")
        self._watch(self._advance(now))
        if name == "takeoff" and self.phase is Phase.GROUNDED and self.mode is not Mode.OK:
            return Answer(False, f"no usable odometry: the mode is {self.mode.value}")
        return self._phases.request(name, self._targets)

    def set_engaged(self, engaged: bool) -> None:
        """Say whether the commands are being flown."""
        self._phases.set_engaged(engaged, self._targets)
        if not engaged:
            self._hand_over.forget()

    def set_landed(self, landed: bool) -> None:
        """Pass on the autopilot's land detector. It counts only while not engaged."""
        self._phases.set_landed(landed)

    def expect_jump(self, stamp: int) -> None:
        """The estimator was reset: believe the odometry from `stamp` on, however far it leaps."""
        self._gate.announced = stamp

    def edit_obstacles(self, markers: Iterable[Marker], now: float) -> None:
        """Take one MarkerArray."""
        clock = self._heard["obstacles_age"] = self._advance(now)
        self._tracks.edit(markers, clock, self._now)
        self._tracks.note_faults(self._faults)

    def add_scan(self, scan: Scan | Camera) -> None:
        """Take a cloud, a depth image or the camera's calibration, if `map.enabled` is set."""
        if self.settings.map.enabled:
            self.atlas.scans.hear(scan, self.settings.map, self.settings.obstacles.margin)

    def applied(self, stamp: int, wrench: np.ndarray, rates: np.ndarray | None = None) -> None:
        """Note a command that was flown in answer to the odometry of `stamp`.

        Without `rates`, they are taken to be those of our own last command.
        """
        if self._phases.engaged:
            self._pilot.mpc.applied(stamp * 1e-9, wrench, self._rates if rates is None else rates)

    def step(
        self, odometry: Odometry, now: float, answered: bool | None = None,
        latency: float | None = None,
    ) -> Command | None:  # fmt: skip
        """The command for one odometry message, unless it is dropped or thinned out.

        A replay says whether the recorded node `answered` it, and the `latency` that it had
        measured, which a bag's timing cannot tell.
        """
        clock, rules = self._advance(now), self.settings.supervisor
        silence = self._watch(clock)
        reading = self._gate.admit(odometry, self._now, self.settings.expected, self._faults)
        if reading is None:
            return None
        self._fresh = self._heard["odom_age"] = clock
        if "clock_jump" in self._gate.jumps:
            self._latency = Latency()
        self._latency.note(self._now - reading.stamp * 1e-9, clock)
        if latency is not None:
            self._latency.seconds = latency
        if self._too_late():
            return None
        if self.mode is Mode.SILENT and not answered:
            self._streak = 1 if silence > rules.odom_timeout else self._streak + 1
            if self._streak < rules.recovery_messages:
                return None
        if self._gate.jumps:
            self._after_jump()
        if answered is False and self.mode is Mode.WAITING:
            self._anchor(reading)
        if answered is False or reading.stamp < self._due:
            return None
        return self._answer(reading)

    def listen(self, odometry: Odometry, now: float) -> None:
        """Take odometry while someone else flies, to place goals and markers as they come."""
        self._advance(now)
        if reading := self._gate.admit(odometry, self._now, self.settings.expected, self._faults):
            self._anchor(reading)

    def tick(self, now: float) -> Command | None:
        """Call it often while no odometry comes. It returns the commands of a coast."""
        clock = self._advance(now)
        stale = self._watch(clock) > self.settings.supervisor.odom_timeout
        if not stale or self.mode is not Mode.COAST or self._answered is None:
            return None
        stamp = self._answered.stamp + round((clock - self._answered.heard) * 1e9)
        return self._send(self._pilot.coast(stamp))

    def events(self) -> list[Fault]:
        """The faults that have begun since the last call, for a log."""
        return self._faults.events()

    def report(self, now: float) -> Report:
        """The mode, the faults that apply, and the figures for /diagnostics."""
        clock = self._advance(now)
        self._tracks.note_faults(self._faults)
        self._targets.note_faults(self._faults)
        values = {name: clock - heard for name, heard in self._heard.items()}
        values["obstacles"] = len(self.obstacles.shape)
        values |= self.atlas.scans.figures
        if self._answered is not None:
            values["solve_seconds"] = self.solve_seconds
        if plan := self.plan:
            for name in ("clearance", "plan_clearance", "defect", "primal", "dual"):
                values[name] = getattr(plan, name)
            learned = self._pilot.mpc.estimator
            values |= {"delay": learned.response.delay, "thrust_gain": learned.steady.gain}
            values["gusts"] = learned.steady.gusts
        return Report(self.mode, self._faults.current(), values, plan, self.phase)

    def _too_late(self) -> bool:
        """Hand over, if the delay is too long to fly."""
        shown = self._pilot.mpc.estimator.response.delay if self.mode is Mode.OK else 0.0
        told, most = self.settings.vehicle.command_delay, self.settings.supervisor.max_delay
        if not (cause := self._hand_over.cause(told, self.latency, shown, most)):
            return False
        self.mode, self._streak, self._handed_over = Mode.SILENT, 0, True
        self._faults.note("delay_too_long", f"{cause}, past supervisor.max_delay: no commands")
        return True

    def _advance(self, now: float) -> float:
        """The time on a clock that stands still when `now` turns back."""
        if math.isfinite(now):
            self._lost += max(self._now - now, 0.0)
            self._now = now
            self._faults.time = now + self._lost
        return self._faults.time

    def _watch(self, clock: float) -> float:
        """Pass into a coast, and then into silence. Returns the age of the odometry."""
        if self._fresh is None:
            self._fresh = clock
        age, rules = clock - self._fresh, self.settings.supervisor
        if self.mode is Mode.WAITING:
            if age > _FIRST_WAIT:
                self._faults.note("odom_missing", "no usable odometry has come")
        elif self.mode is Mode.SILENT or age > rules.odom_timeout + rules.coast_time:
            if self.mode is not Mode.SILENT:
                self.mode, self._streak = Mode.SILENT, 0
            if age > rules.odom_timeout or not self._handed_over:
                text = "the odometry was lost: no commands until it is steady"
                self._faults.note("odom_lost", text)
        elif age > rules.odom_timeout:
            self.mode = Mode.COAST
            self._faults.note("odom_stale", f"no usable odometry for {age:.2f} s: coasting")
        return age

    def _begin(self) -> None:
        """Someone else has been flying: nothing learned before holds."""
        self._pilot.reset()
        self._phases.interrupted()
        self._break_off()

    def _break_off(self) -> None:
        """The next pose does not continue the last."""
        self._pilot.restart()
        self._twist.restart()
        self._tracks.halt()
        self.atlas.scans.clear()
        self._targets.hold_anew()

    def _after_jump(self) -> None:
        if "clock_jump" in self._gate.jumps:
            self._targets.drop_path()
            self._answered, self._due = None, -math.inf
            self._begin()
        else:
            self._phases.jumped()
            self._break_off()
        self._gate.jumps.clear()

    def _anchor(self, reading: Reading) -> None:
        self._place_obstacles(reading)
        self._targets.anchor(reading)

    def _place_obstacles(self, reading: Reading) -> None:
        self.obstacles = self._tracks.obstacles(
            reading.frame, reading.stamp * 1e-9, reading.heard, self.settings.obstacles
        )

    def _answer(self, reading: Reading) -> Command | None:
        rules, faults = self.settings.supervisor, self._faults
        period = 1 / rules.max_rate
        elapsed = (reading.stamp - self._answered.stamp) * 1e-9 if self._answered else period
        if elapsed > rules.odom_timeout + rules.coast_time:
            self._begin()
            elapsed = period
        mpc, phases = self._pilot.mpc, self._phases
        mpc.estimator.announce(total_delay(self.settings.vehicle.command_delay, self.latency))
        acting = mpc.estimator if phases.airborne else None
        state = self._twist.state(reading, self._gate.previous, self.settings.odom, faults, acting)
        if state is None:
            return None
        self._due = max(self._due, reading.stamp - round(_JITTER * period * 1e9))
        self._due += round(period * 1e9)
        self._answered, self.state = reading, state
        self.frame, self.child_frame = reading.frame, reading.child_frame
        if self._blend:
            origin, spent = self._blend[0], self._blend[1] + elapsed
            progress = spent / rules.blend_time if rules.blend_time else 1.0
            self._pilot.retune(blend(origin, self.settings, progress))
            self._blend = (origin, spent) if progress < 1 else None
        if self.mode is Mode.WAITING:
            self._tracks.halt()  # as `reset` does, which a replay cannot see
        self._place_obstacles(reading)
        target: Order | Target | None = phases.order(
            reading.stamp * 1e-9,
            elapsed,
            state,
            self.settings,
            mpc.estimator,
            self._targets,
            faults,
        )
        if target is None:
            target = self._targets.current(reading, self._now, state, self.settings, phases.ground)
        else:
            self._targets.anchor(reading)
        mpc.flown, mpc.position_sigma = phases.engaged, np.array(reading.sigma)
        self._tracks.note_faults(faults)
        self._targets.note_faults(faults)
        world = self.obstacles, self._terrain(reading)
        return self._send(
            self._pilot.command(reading.stamp, elapsed, state, *world, target, faults)
        )

    def _terrain(self, reading: Reading) -> Terrain:
        pose, frames = (reading.position, reading.attitude), (reading.frame, reading.child_frame)
        return self.atlas.terrain(
            Vehicle(reading.stamp * 1e-9, self._now, pose, *frames),
            self._tracks.voxels, self._tracks.incomplete, self.settings.map,
            self.settings.obstacles.margin, self._faults,
        )  # fmt: skip

    def _send(self, command: Command) -> Command:
        self.mode, self._rates, self._handed_over = command.mode, command.rates, False
        if not self._open_loop:
            self.applied(command.stamp, command.wrench)
        return command
