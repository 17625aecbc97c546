"""A recording as the signals that identification needs, each on the state's clock."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ucenter_ros.autopilot.frames import swap_attitude, swap_body, swap_world
from ucenter_ros.control.faults import Faults
from ucenter_ros.control.settings import Settings
from ucenter_ros.errors import InputError
from ucenter_ros.estimation.gate import Gate
from ucenter_ros.estimation.identification import Collector, Signal, Stretch
from ucenter_ros.estimation.odometry import Reading
from ucenter_ros.parameters.declare import updated
from ucenter_ros.replay import estimates
from ucenter_ros.replay.clock import Event
from ucenter_ros.replay.formats import Recording, Topic, ulog
from ucenter_ros.replay.timeline import Timeline
from ucenter_ros.replay.topics import NONE, ROLES, Asked, Choice, choose
from ucenter_ros.world import poses
from ucenter_ros.world.poses import Floats

COMMAND_ROLES = ("cmd_wrench", "cmd_rates")
_OWN_ROLES = (*COMMAND_ROLES, "engaged")
# The autopilot's commands, by their kinds of topic. The first set that is there is taken.
_SETPOINTS = (
    ("vehicle_thrust_setpoint", "vehicle_torque_setpoint", "vehicle_rates_setpoint"),
    ("actuator_controls_0", "vehicle_rates_setpoint"),
    ("vehicle_rates_setpoint",),
    ("px4_msgs/msg/VehicleThrustSetpoint", "px4_msgs/msg/VehicleTorqueSetpoint"),
    ("px4_msgs/msg/VehicleRatesSetpoint",),
    ("SET_ATTITUDE_TARGET",),
    ("ATTITUDE_TARGET",),
)
_CONDITIONS = ("vehicle_land_detected", "EXTENDED_SYS_STATE")
_FIELDS = {  # that a ULog's topic must have, in one release or another
    "vehicle_thrust_setpoint": ["xyz[3]"],
    "vehicle_torque_setpoint": ["xyz[3]"],
    "vehicle_rates_setpoint": ["roll pitch yaw thrust_body[3]", "roll pitch yaw thrust"],
    "actuator_controls_0": ["control[8]", "control[9]"],
    "vehicle_land_detected": ["landed"],
}
_ON_GROUND = 1  # MAV_LANDED_STATE_ON_GROUND
_NO_RATES, _NO_THRUST = 0b111, 0b1000000  # in an attitude target's type_mask
_RESET_COUNTERS = ("vxy_reset_counter", "vz_reset_counter", "quat_reset_counter")


class Flown(NamedTuple):
    """`autopilot` says that the commands are an autopilot's, as shares of full throttle."""

    stretches: list[Stretch]
    topics: list[str]
    autopilot: bool
    held: bool  # every command is there, and not just samples of them
    start: float  # s, the first state's time


def read_flight(recording: Recording, asked: Asked, settings: Settings) -> Flown:
    """With the controller's commands if there are any, and else with the autopilot's."""
    choice = choose(recording, {role: NONE for role in ROLES if role not in _OWN_ROLES} | {**asked})
    autopilot = "cmd_wrench" not in choice.roles.values()
    if autopilot:
        choice = choice._replace(roles=_autopilot_roles(recording, choice))
    signals = _Signals(choice, updated(settings, choice.source.parameters))
    if len(choice.source.topics) > 1 and isinstance(recording, ulog.Ulog):
        signals.read_apart(recording)
    else:
        signals.read(Timeline(recording, choice))
    names = [choice.source.name, *(topic.name for topic in choice.roles)]
    held = all(t.encoding != ulog.ENCODING and t.kind != "ATTITUDE_TARGET" for t in choice.roles)
    return Flown(signals.collector.stretches(), names, autopilot, held, signals.start or 0.0)


def _autopilot_roles(recording: Recording, choice: Choice) -> dict[Topic, str]:
    """Each is its topic's kind."""
    own = choice.source.name.rpartition("/")[0].removesuffix("/out")

    def busiest(kind: str) -> Topic | None:
        found = [t for t, count in recording.counts.items() if count and t.kind == kind]
        if isinstance(recording, ulog.Ulog):
            found = [t for t in found if any(recording.has(t, one) for one in _FIELDS[kind])]
        if kind == "SET_ATTITUDE_TARGET" and len({t.name for t in found}) == 1:
            return found[0]  # its sender is not the autopilot
        found = [t for t in found if t.name == kind or own and t.name.startswith(f"{own}/")]
        return max(found, key=recording.counts.__getitem__, default=None)

    for kinds in _SETPOINTS:
        if busiest(kinds[0]):
            return {t: t.kind for t in filter(None, map(busiest, (*kinds, *_CONDITIONS)))}
    raise InputError(
        f"{recording.path}: it has no commands: neither cmd_wrench (see --commands), nor an "
        "autopilot's thrust setpoints or attitude targets"
    )


class _Signals:
    def __init__(self, choice: Choice, settings: Settings) -> None:
        self.collector = Collector()
        self.start: float | None = None
        self._choice, self._settings = choice, settings
        self._gate, self._faults = Gate(), Faults()
        self._resets: dict[str, int] = {}
        # A rate setpoint's thrust is the same as a thrust setpoint's, and a little earlier.
        self._has_thrust = any("rates" not in role.lower() for role in self._setpoints())

    def read(self, timeline: Timeline) -> None:
        """Whole states, and commands that are placed by their stamps or else by the log."""
        paired, offset = timeline.paired(), None
        for event in timeline.events(self._choice.roles.values()):
            if event.role == "odom":
                offset = (event.content.stamp or event.time) - event.time
                self._state(event)
            elif offset is not None:
                time = event.time + offset
                if paired and event.role in COMMAND_ROLES:
                    time = event.content.stamp
                elif event.role == "ATTITUDE_TARGET":
                    time = estimates.sampled(event.content)
                self._other(event.role, time * 1e-9, event.content)

    def read_apart(self, log: Recording) -> None:
        """A ULog's parts of the state, each at its own rate."""
        source, roles = self._choice
        for message in log.messages({*source.topics, *roles}):
            if message.topic in roles:
                self._other(roles[message.topic], message.time * 1e-9, message.content)
                continue
            for name, stamp, values in estimates.parts(message):
                time = stamp * 1e-9
                self.start = self.start or time
                self._note_resets(time, message.content)
                if name == "motion":
                    self.collector.add(Signal.VELOCITY, time, swap_world(values[3:]))
                elif name == "attitude":
                    self.collector.add(Signal.ATTITUDE, time, swap_attitude(values))
                else:
                    self.collector.add(Signal.SPIN, time, swap_body(values))

    def _setpoints(self) -> set[str]:
        return set(self._choice.roles.values()) - set(_CONDITIONS)

    def _state(self, event: Event) -> None:
        now = self._faults.time = event.time * 1e-9
        reading = self._gate.admit(event.content, now, self._settings.expected, self._faults)
        if reading is None:
            return
        time = reading.stamp * 1e-9
        self.start = time if self.start is None else self.start
        if self._gate.jumps:
            self._gate.jumps.clear()
            self.collector.interrupt(time)
        self.collector.add(Signal.ATTITUDE, time, reading.attitude)
        for sample in self._twist(reading, self._gate.previous):
            self.collector.add(*sample)

    def _twist(self, new: Reading, old: Reading | None) -> Iterator[tuple[Signal, float, Floats]]:
        """A derived one is not smoothed, and holds half-way between its poses, so it has no lag."""
        odom, q = self._settings.odom, new.attitude
        time, in_body = new.stamp * 1e-9, odom.twist_frame == "body"
        dt = (new.stamp - old.stamp) * 1e-9 if old else 0.0
        if odom.derive_twist not in ("angular", "both"):
            spin = new.angular if in_body else poses.rotate(poses.conjugate(q), new.angular)
            yield Signal.SPIN, time, spin
        elif old:
            yield Signal.SPIN, time - dt / 2, [part / dt for part in poses.turn(old.attitude, q)]
        if odom.derive_twist not in ("linear", "both"):
            yield Signal.VELOCITY, time, poses.rotate(q, new.linear) if in_body else new.linear
        elif old:
            moved = zip(new.position, old.position, strict=True)
            yield Signal.VELOCITY, time - dt / 2, [(a - b) / dt for a, b in moved]

    def _note_resets(self, time: float, row: Any) -> None:
        for name in _RESET_COUNTERS:
            if (count := getattr(row, name, None)) is not None:
                if self._resets.setdefault(name, count) != count:
                    self.collector.interrupt(time)
                self._resets[name] = count

    def _other(self, role: str, time: float, content: Any) -> None:
        if role == "engaged":
            self.collector.bar(role, time, not content)
        elif role == "vehicle_land_detected":
            down = content.landed or getattr(content, "ground_contact", False)
            self.collector.bar(role, time, down)
        elif role == "EXTENDED_SYS_STATE":
            self.collector.bar(role, time, content.landed_state == _ON_GROUND)
        else:
            for signal, values in self._commands(role, content):
                self.collector.add(signal, time, values)

    def _commands(self, role: str, row: Any) -> Iterator[tuple[Signal, Floats]]:
        kind = role.lower().replace("_", "")
        if role == "cmd_wrench":
            yield Signal.THRUST, row.values[:1].tolist()
            yield Signal.TORQUE, row.values[1:].tolist()
        elif role == "cmd_rates":
            yield Signal.RATES, row.values.tolist()
        elif role == "actuator_controls_0":
            yield Signal.THRUST, [row.control[3]]
            yield Signal.TORQUE, swap_body(row.control[:3])
        elif kind.endswith("thrustsetpoint"):
            yield Signal.THRUST, [-float(row.xyz[2])]
        elif kind.endswith("torquesetpoint"):
            yield Signal.TORQUE, swap_body(row.xyz)
        elif kind.endswith("ratessetpoint"):
            yield Signal.RATES, swap_body((row.roll, row.pitch, row.yaw))
            if not self._has_thrust:
                yield (
                    Signal.THRUST,
                    [row.thrust if hasattr(row, "thrust") else -float(row.thrust_body[2])],
                )
        else:
            if not row.type_mask & _NO_THRUST:
                yield Signal.THRUST, [row.thrust]
            if not row.type_mask & _NO_RATES:
                rates = row.body_roll_rate, row.body_pitch_rate, row.body_yaw_rate
                yield Signal.RATES, swap_body(rates)
