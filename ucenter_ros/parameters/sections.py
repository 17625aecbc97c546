"""The sections of a ROS 2 parameter file, read by the rules of rcl's parser and without ROS.

Beyond those rules it takes other encodings, anchors, empty lists, and lists that mix whole numbers
with fractions. A node gets such a file through `as_rcl_text`, so it means the same everywhere.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ucenter_ros import yaml_data
from ucenter_ros.errors import InputError
from ucenter_ros.files import read_document

MAX_BYTES = 2**20
MAX_KEYS, MAX_LEVELS = 20_000, 32
MAX_VALUES = 1_000_000  # with every alias written out
SECTION = "ros__parameters"
EMPTY_LIST = "[]"  # rcl has no empty list, so a node is given this text for one

_TRUE = ("Y", "y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON")
_FALSE = ("N", "n", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF")
_WHOLE = {
    8: re.compile(r"[-+]?0[0-7]+"),
    10: re.compile(r"[-+]?(0|[1-9][0-9]*(_[0-9]+)*)"),
    16: re.compile(r"[-+]?0[xX][0-9a-fA-F]+"),
}
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_NAME_PART = re.compile(r"\*\*?|[A-Za-z_][A-Za-z0-9_]*")


class Octal(int):
    """A whole number with a leading zero, which rcl reads as C does: 030 is 24."""


class Section(NamedTuple):
    """What stands under one `ros__parameters`."""

    pattern: str  # such as /uav1/ucenter_mpc or /**
    entries: list[tuple[str, Any]]  # dotted names with their values

    @property
    def node(self) -> str:
        return self.pattern.rpartition("/")[2]

    @property
    def shared(self) -> bool:
        """Whether it is for nodes of any name."""
        return self.node in ("*", "**")

    def reaches(self, node: str) -> bool:
        """By ROS's wildcards: * is one part of a full name, and ** is any number of parts."""
        parts = node.split("/")[1:]
        taken = {0}  # how many of them the pattern so far may stand for
        for wanted in self.pattern.split("/")[1:]:
            if wanted == "**":
                taken = set(range(min(taken, default=len(parts) + 1), len(parts) + 1))
            else:
                taken = {n + 1 for n in taken if n < len(parts) and wanted in ("*", parts[n])}
        return len(parts) in taken


def plain_value(text: str) -> Any:
    """What rcl makes of a value without quotes."""
    if text in _TRUE or text in _FALSE:
        return text in _TRUE
    for base, form in _WHOLE.items():
        if form.fullmatch(text) and -(2**63) <= (whole := int(text, base)) < 2**63:
            return Octal(whole) if base == 8 and abs(whole) > 7 else whole
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    with suppress(ValueError, OverflowError):
        number = float.fromhex(text) if "x" in text.lower() else float(text)
        if text.isascii() and (math.isfinite(number) or text.lstrip("+-").isalpha()):
            return number
    return text or None


def load(text: str) -> Any:
    """The data of a parameter file's text, or of one value's."""
    return yaml_data.load(text, plain_value, MAX_VALUES, as_rcl=True)


def read_sections(path: str | Path) -> list[Section]:
    """A file's sections, in their order."""
    sections: list[Section] = []
    for keys, value in _leaves(path, read_document(path, MAX_BYTES, load)):
        if SECTION not in keys[1:]:
            raise InputError(
                f"{path}: '{'.'.join(keys):.100}' is not under a node's '{SECTION}'; "
                f"the file must begin like '/**:' and then, indented, '{SECTION}:'"
            )
        at = keys.index(SECTION, 1)
        pattern, name = _pattern(path, keys[:at]), ".".join(keys[at + 1 :])
        if not sections or sections[-1].pattern != pattern:
            sections.append(Section(pattern, []))
        if name and value != {}:
            sections[-1].entries.append((name, [] if value == EMPTY_LIST else value))
        elif value not in (None, {}):
            raise InputError(f"{path}: {SECTION} of {pattern} must hold 'name: value' lines")
    return sections


def _leaves(path: str | Path, document: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a ROS parameter file: it has no '{SECTION}' section")
    stack: list[tuple[tuple[str, ...], Any]] = [((), document)]
    size = 0
    for _ in range(MAX_KEYS):
        if not stack:
            return
        keys, value = stack.pop()
        size += sum(map(len, keys))
        if len(keys) > MAX_LEVELS or size > 4 * MAX_BYTES:
            break
        if not isinstance(value, dict) or (not value and SECTION in keys):
            yield keys, value
        else:
            stack.extend(((*keys, str(key)), item) for key, item in reversed(value.items()))
    raise InputError(
        f"{path}: more than the limit of {MAX_KEYS} keys, {MAX_LEVELS} levels or 4 MiB of names"
    )


def _pattern(path: str | Path, keys: tuple[str, ...]) -> str:
    parts = [part for key in keys for part in key.split("/") if part]
    pattern = "/" + "/".join(parts)
    if not parts or len(pattern) > 512 or not all(map(_NAME_PART.fullmatch, parts)):
        raise InputError(
            f"{path}: {pattern!r:.100} cannot name a node: each part is * or **, "
            "or letters, digits and underscores that do not begin with a digit"
        )
    return pattern


def holdable(value: Any) -> bool:
    """Whether a ROS parameter can have this value."""
    kinds = set(map(type, value if isinstance(value, list) else [value]))
    return kinds <= {int, Octal, float} or kinds in ({bool}, {str})


def merged(sections: list[Section]) -> list[Section]:
    """As rcl keeps them: a section that comes again joins its first part."""
    entries: dict[str, list[tuple[str, Any]]] = {}
    for section in sections:
        entries.setdefault(section.pattern, []).extend(section.entries)
    return [Section(*item) for item in entries.items()]


def as_rcl_text(sections: list[Section]) -> str:
    """These sections in the narrow YAML that rcl parses, without what no parameter can hold."""
    lines: list[str] = []
    for pattern, entries in merged(sections):
        if pattern == "/**" and lines:
            pattern = "/**/**"  # the same, but rcl does not move it up to join an earlier `-p`
        held = [f"{_text(name)}: {_text(value)}" for name, value in entries if holdable(value)]
        lines += [f'"{pattern}":', f"  {SECTION}:", *(f"    {line}" for line in held or ["{}"])]
    return "\n".join(lines) + "\n"


def _text(value: Any) -> str:
    if isinstance(value, str):
        return str(yaml.safe_dump(value, default_style='"', width=math.inf)).strip()
    if not isinstance(value, list):
        return repr(value)
    if any(isinstance(item, float) for item in value):
        value = list(map(float, value))
    return f"[{', '.join(map(_text, value))}]" if value else _text(EMPTY_LIST)
