"""What differs between PX4 and ArduCopter: their modes, and the parameters that must be right."""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import NamedTuple


class Mode(Enum):
    """The modes that a bridge asks for."""

    OFFBOARD = "offboard"
    HOLD = "hold"
    LAND = "land"


class Rule(NamedTuple):
    """A parameter that must be right. One that is not `binding` only earns a warning."""

    name: str
    accepts: Callable[[float], bool]
    right: Callable[[float], float]  # the value to set, given the present one
    danger: str
    binding: bool = True

    def complaint(self, value: float) -> str:
        return f"{self.name} is {value:g}, so {self.danger}: set it to {self.right(value):g}"


class Firmware(NamedTuple):
    name: str
    mode_names: Mapping[int, str]  # by MAVLink's custom_mode
    modes: Mapping[Mode, str]
    # The second and third parameters of MAV_CMD_DO_SET_MODE.
    requests: Mapping[Mode, tuple[int, int]]
    rules: tuple[Rule, ...]
    hover_parameter: str
    lands_in_offboard: bool  # whether its detector notices the ground there
    boost_parameter: str = ""  # if set, the autopilot divides the throttle by the tilt's cosine

    @property
    def parameters(self) -> list[str]:
        """The names of all that a bridge reads."""
        names = [*(rule.name for rule in self.rules), self.hover_parameter, self.boost_parameter]
        return list(filter(None, names))

    def mode_name(self, custom_mode: int) -> str:
        return self.mode_names.get(custom_mode, f"mode {custom_mode}")

    def complaints(self, values: Mapping[str, float], binding: bool = True) -> list[str]:
        """What is wrong with the values that have been read."""
        return [
            rule.complaint(values[rule.name])
            for rule in self.rules
            if rule.binding == binding
            and rule.name in values
            and not rule.accepts(values[rule.name])
        ]


def _timeout(name: str) -> Rule:
    """Shorter than 0.1 s, it would end a flight before the bridge's own timeout does."""
    danger = (
        "a dead bridge would leave the last body rate in force too long, or a live one time out"
    )
    return Rule(name, lambda seconds: 0.099 < seconds < 0.201, lambda _: 0.2, danger)


def _bit(name: str, bit: int, danger: str, binding: bool = True) -> Rule:
    mask = 1 << bit
    return Rule(name, lambda v: bool(int(v) & mask), lambda v: int(v) | mask, danger, binding)


def _px4_mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


_PX4_AUTO, _PX4_OFFBOARD = 4, 6
_PX4_AUTO_HOLD, _PX4_AUTO_LAND = 3, 6
_PX4_LOSS_RETURN, _PX4_LOSS_LAND, _PX4_LOSS_HOLD = 3, 4, 5

PX4 = Firmware(
    name="PX4",
    mode_names={
        _px4_mode(1): "MANUAL",
        _px4_mode(2): "ALTITUDE",
        _px4_mode(3): "POSITION",
        _px4_mode(_PX4_AUTO, 2): "TAKEOFF",
        _px4_mode(_PX4_AUTO, _PX4_AUTO_HOLD): "HOLD",
        _px4_mode(_PX4_AUTO, 4): "MISSION",
        _px4_mode(_PX4_AUTO, 5): "RETURN",
        _px4_mode(_PX4_AUTO, _PX4_AUTO_LAND): "LAND",
        _px4_mode(5): "ACRO",
        _px4_mode(_PX4_OFFBOARD): "OFFBOARD",
        _px4_mode(7): "STABILIZED",
    },
    modes={Mode.OFFBOARD: "OFFBOARD", Mode.HOLD: "HOLD", Mode.LAND: "LAND"},
    requests={
        Mode.OFFBOARD: (_PX4_OFFBOARD, 0),
        Mode.HOLD: (_PX4_AUTO, _PX4_AUTO_HOLD),
        Mode.LAND: (_PX4_AUTO, _PX4_AUTO_LAND),
    },
    rules=(
        _timeout("COM_OF_LOSS_T"),
        Rule(
            "COM_OBL_RC_ACT",
            lambda action: action in (_PX4_LOSS_RETURN, _PX4_LOSS_LAND, _PX4_LOSS_HOLD),
            lambda _: _PX4_LOSS_HOLD,
            "a dead bridge would leave the vehicle to the sticks, or stop its motors",
        ),
        _bit("COM_RC_OVERRIDE", 1, "moving the sticks does not take over", binding=False),
    ),
    hover_parameter="MPC_THR_HOVER",
    lands_in_offboard=True,
)

_COPTER_GUIDED, _COPTER_LAND, _COPTER_BRAKE = 4, 9, 17

ARDUCOPTER = Firmware(
    name="ArduCopter",
    mode_names={
        0: "STABILIZE",
        1: "ACRO",
        2: "ALT_HOLD",
        3: "AUTO",
        _COPTER_GUIDED: "GUIDED",
        5: "LOITER",
        6: "RTL",
        _COPTER_LAND: "LAND",
        16: "POSHOLD",
        _COPTER_BRAKE: "BRAKE",
    },
    modes={Mode.OFFBOARD: "GUIDED", Mode.HOLD: "BRAKE", Mode.LAND: "LAND"},
    requests={
        Mode.OFFBOARD: (_COPTER_GUIDED, 0),
        Mode.HOLD: (_COPTER_BRAKE, 0),
        Mode.LAND: (_COPTER_LAND, 0),
    },
    rules=(
        _bit("GUID_OPTIONS", 3, "thrust would be taken for a climb rate"),
        _timeout("GUID_TIMEOUT"),
    ),
    hover_parameter="MOT_THST_HOVER",
    lands_in_offboard=False,
    boost_parameter="ATC_ANGLE_BOOST",
)
