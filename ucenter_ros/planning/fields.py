"""Typed values out of a file's data. Each error names the value's place, such as cases[3].goal."""

import math
from collections.abc import Collection
from typing import Any

from ucenter_ros.errors import InputError, nearest

# What programs print for these. YAML spells them `.nan` and `.inf`, and JSON not at all.
_SPELLED = ("nan", "inf", "+inf", "-inf", "infinity", "-infinity")


def mapping(
    value: Any, place: str, required: Collection[str], optional: Collection[str]
) -> dict[str, Any]:
    """A mapping that has every required key, and no unknown one."""
    prefix = f"{place}: " if place else ""
    known = [*required, *optional]
    if not isinstance(value, dict):
        keys = ", ".join(required or optional)
        raise InputError(f"{prefix}expected a mapping with {keys}; got {describe(value)}")
    for key in value:
        if key not in known:
            hint = nearest(str(key)[:60].lower(), known)
            raise InputError(f"{prefix}unknown key {key!r:.60}; {hint}")
    for key in required:
        if key not in value:
            raise InputError(f"{prefix}the key '{key}' is missing")
    return value


def listed(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{place}: expected a list; got {describe(value)}")
    return value


def numbers(value: Any, place: str, *sizes: int) -> list[float]:
    """A list of numbers that has one of these lengths."""
    if not isinstance(value, list) or len(value) not in sizes:
        expected = " or ".join(map(str, sizes))
        raise InputError(f"{place}: expected a list of {expected} numbers; got {describe(value)}")
    return [v if type(v) is float else number(v, f"{place}[{i}]") for i, v in enumerate(value)]


def number(value: Any, place: str) -> float:
    if isinstance(value, str) and value[:10].lower() in _SPELLED:
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{place}: expected a number; got {describe(value)}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{place}: the number is too large") from None


def amount(value: Any, place: str, positive: bool, shared: bool) -> float:
    """A number that cannot be negative. One that all cases share must be finite too."""
    found = number(value, place)
    if found < 0 or (positive and found == 0) or (shared and not math.isfinite(found)):
        allowed = "above 0" if positive else "0 or more"
        raise InputError(f"{place}: expected a finite number, {allowed}; got {found:g}")
    return found


def whole(value: Any, place: str) -> int:
    found = number(value, place)
    if not found.is_integer():
        raise InputError(f"{place}: expected a whole number; got {found:g}")
    return int(found)


def describe(value: Any) -> str:
    """A value in a few words, however large it is."""
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, str):
        return f"the text {value[:60]!r:.60}"
    return "nothing" if value is None else f"{value!s:.60}"
