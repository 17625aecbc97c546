"""Telling a slip in a parameter's name, which must stop a flight, from another node's parameter."""

import difflib
import functools
import os
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

MOST_NAMED = 100  # of the unknown names
_FEW = 10  # of them that get a line each


class Unknown(NamedTuple):
    """What to say of the names that a node does not have."""

    slips: dict[str, str]  # by name
    warnings: list[str]


def belongs_to_ros(name: str) -> bool:
    """Whether ROS itself gives every node this parameter."""
    own = ("use_sim_time", "start_type_description_service")
    return name in own or name.startswith("qos_overrides.")


def sort_unknown(
    given: Iterable[str], known: Collection[str], shared: Collection[str] = ()
) -> Unknown:
    """`shared` are the names that come from sections such as /**, which other nodes read too."""
    slips, others = {}, []
    for name in given:
        if name in known or belongs_to_ros(name):
            continue
        if meant := _meant(name[:200], known, name in shared):
            slips[name] = f"unknown parameter {name!r:.100}: did you mean '{meant}'?"
            if len(slips) == MOST_NAMED:
                break
        else:
            others.append(name)
    return Unknown(slips, _ignoring(others, known))


def _ignoring(names: list[str], known: Collection[str]) -> list[str]:
    if len(names) > _FEW:
        listed = ", ".join(f"{name!r:.100}" for name in names[:MOST_NAMED])
        return [f"ignoring {len(names)} unknown parameters: {listed}"]
    warnings = []
    for name in names:
        close = difflib.get_close_matches(name[:200], known, n=1, cutoff=0.5)
        hint = f"; the nearest is '{close[0]}'" if close else ""
        warnings.append(f"ignoring the unknown parameter {name!r:.100}{hint}")
    return warnings


def _meant(name: str, known: Collection[str], shared: bool) -> str | None:
    """The real name of which this one is a near miss."""
    parts = [part for part in re.split("[./]", name.lower()) if part] or [""]
    if shared and len(parts) == 1:
        return None  # `vehicle_mass` or `auto_start` may well be another node's
    if close := [real for real in known if near(name, real)]:
        return _closest(name.lower(), close)
    if group := [real for real in known if real.startswith(f"{parts[0]}.")]:
        return _closest(".".join(parts), group)
    for real in known:
        head, _, leaf = real.rpartition(".")
        too_deep = ".".join(parts).endswith(f".{real}")
        if too_deep and (head or "ros__parameters" in parts):
            if not shared or "ros__parameters" in parts:
                return real
        elif head and parts[-1] == leaf and not shared:
            given = "".join(parts[:-1])  # left out, cut short or drawn out
            if head.startswith(given) or given.startswith(head):
                return real
    return None


def near(name: str, real: str) -> bool:
    """Whether they differ only in case, in separators, and by a typing error; two if long."""
    name, real = _letters(name), _letters(real)
    return _within(name, real, 1 if len(real) < 10 else 2)


@functools.lru_cache(maxsize=1024)
def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _within(a: str, b: str, errors: int) -> bool:
    """Whether so many letters added, dropped, changed or swapped turn one into the other."""
    if a == b:
        return True
    if errors == 0 or abs(len(a) - len(b)) > errors:
        return False
    same = len(os.path.commonprefix([a, b]))
    a, b = a[same:], b[same:]
    rests = [(a[1:], b[1:]), (a[1:], b), (a, b[1:]), (a[1:2] + a[:1] + a[2:], b)]
    return any(_within(*rest, errors - 1) for rest in rests)


def _closest(name: str, names: Collection[str]) -> str:
    return difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
