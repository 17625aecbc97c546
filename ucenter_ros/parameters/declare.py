"""Parameters, each declared once with its default, unit, range and meaning.

A group is a frozen dataclass whose fields are made by `parameter`, or are other groups. A field's
dotted path is its ROS name. The ROS declaration, the validation, the reference table and the
commented parameter file are all derived from these declarations.
"""

import dataclasses
import math
import numbers
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ucenter_ros.errors import InputError, nearest

Group = TypeVar("Group")
Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Parameter:
    """A declaration. The default gives the type: bool, int, float, str or a tuple of floats."""

    default: Any
    unit: str
    meaning: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    live: bool = False
    endless: bool = False  # a number beyond a bound, such as an infinity, stands for that bound

    @property
    def allowed(self) -> str:
        """The values that pass, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return f"one of {', '.join(self.choices)}" if self.choices else "text"
        if isinstance(self.default, tuple):
            kind = f"{len(self.default)} numbers" if self.default else "a list of numbers"
        else:
            kind = "a whole number" if isinstance(self.default, int) else "a number"
        if self.endless:
            return f"{kind}, with -.inf or .inf for none"
        if self.low == -math.inf:
            return kind if self.high == math.inf else f"{kind} up to {self.high:g}"
        if self.high == math.inf:
            return f"{kind} from {self.low:g} up"
        return f"{kind} from {self.low:g} to {self.high:g}"

    def check(self, name: str, value: Any) -> Any:
        """The value in the declared type, or an InputError that says what is allowed."""
        if hasattr(value, "tolist"):  # NumPy values, and the array.array that rclpy hands over
            value = value.tolist()
        checked = self._convert(value)
        if checked is None:
            shown = "empty" if value is None else reprlib.repr(value)
            unit = f" ({self.unit})" if self.unit else ""
            raise InputError(f"{name} is {shown}, but must be {self.allowed}{unit}")
        return checked

    def _convert(self, value: Any) -> Any:
        if isinstance(self.default, bool):
            return value if isinstance(value, bool) else None
        if isinstance(self.default, str):
            known = isinstance(value, str) and (not self.choices or value in self.choices)
            return value if known else None
        if isinstance(self.default, tuple):
            if not isinstance(value, list | tuple) or len(self.default) not in (0, len(value)):
                return None
            if self.endless and all(type(item) in (int, float) for item in value):
                value = [min(max(item, self.low), self.high) for item in value]
            return tuple(map(float, value)) if all(map(self._in_range, value)) else None
        if not self._in_range(value):
            return None
        if isinstance(self.default, int):
            return int(value) if value == int(value) else None
        return float(value)

    def _in_range(self, value: Any) -> bool:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return bool(real and abs(value) < 1e300 and self.low <= float(value) <= self.high)


def parameter(
    default: Any,
    unit: str,
    meaning: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    choices: Sequence[str] = (),
    live: bool = False,
    endless: bool = False,
) -> Any:
    """A field of a group. Bounds are inclusive. A `live` one may change without a new configure."""
    declared = Parameter(default, unit, meaning, low, high, tuple(choices), live, endless)
    return dataclasses.field(default=default, metadata={"parameter": declared})


def declarations(group: Any) -> dict[str, Parameter]:
    """Every parameter of a group (a class or an instance), by dotted name."""
    found = {}
    for field in dataclasses.fields(group):
        if "parameter" in field.metadata:
            found[field.name] = field.metadata["parameter"]
        else:
            inner = declarations(field.default)
            found.update({f"{field.name}.{name}": item for name, item in inner.items()})
    return found


def values(group: Any) -> dict[str, Any]:
    """The value of every parameter of a group, by dotted name."""
    found = {}
    for name in declarations(group):
        value = group
        for part in name.split("."):
            value = getattr(value, part)
        found[name] = value
    return found


def updated(group: Group, changes: Mapping[str, Any], *, live_only: bool = False) -> Group:
    """A copy of the group with validated changes. One InputError names every bad change.

    With `live_only`, a new value for a parameter that needs a new configure is refused.
    A group checks its parameters against each other in `__post_init__`.
    """
    declared, current = declarations(group), values(group)
    checked, problems = {}, []
    for name, value in changes.items():
        if name not in declared:
            problems.append(f"unknown parameter {name!r}; {nearest(name, declared)}")
            continue
        try:
            checked[name] = declared[name].check(name, value)
        except InputError as error:
            problems.append(str(error))
            continue
        if live_only and not declared[name].live and checked[name] != current[name]:
            problems.append(
                f"{name} cannot change while configured, because it needs a new configure: "
                "clean up, set it, and configure again"
            )
    if problems:
        raise InputError("; ".join(problems))
    return _replaced(group, checked)


def _replaced(group: Any, changes: Mapping[str, Any]) -> Any:
    own: dict[str, Any] = {}
    nested: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        head, _, rest = name.partition(".")
        if rest:
            nested.setdefault(head, {})[rest] = value
        else:
            own[head] = value
    own.update({head: _replaced(getattr(group, head), inner) for head, inner in nested.items()})
    return dataclasses.replace(group, **own)
