"""What a ROS 2 parameter file gives one node. The nodes and the tools both ask here."""

import logging
import re
import reprlib
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from ucenter_ros.errors import InputError
from ucenter_ros.files import printable
from ucenter_ros.parameters.names import belongs_to_ros, near, sort_unknown
from ucenter_ros.parameters.sections import Octal, Section, holdable, load, merged, read_sections
from ucenter_ros.yaml_data import YAMLFault


class NotAddressed(InputError):
    """No section of the file is for the node."""


class Given(NamedTuple):
    """One file, as one node takes it."""

    values: dict[str, Any]  # by dotted name, without those that belong to ROS itself
    shared: set[str]  # the names that only sections for nodes of any name hold
    warnings: list[str]


def read_parameters(path: str | Path, node: str) -> dict[str, Any]:
    """The values, by dotted name, that a file gives a node; later sections override earlier ones.

    `node` is a full name such as /uav1/ucenter_mpc, or a bare name in whichever one namespace the
    file has for it. Parameters that belong to ROS itself are left out.
    """
    return read_given(path, node).values


def read_known(path: str | Path, node: str, known: Collection[str]) -> dict[str, Any]:
    """The values of a node that has these parameters. What it would refuse or log, so does this."""
    given = read_given(path, node)
    unknown = sort_unknown(given.values, known, given.shared)
    if unknown.slips:
        raise InputError(f"{path}: {' '.join(unknown.slips.values())}")
    for warning in given.warnings + unknown.warnings:
        logging.getLogger(__name__).warning("%s: %s", printable(path), warning)
    return {name: value for name, value in given.values.items() if name in known}


def read_given(path: str | Path, node: str) -> Given:
    """What the file gives the node. Refuses a file that seems to say one thing and does another."""
    sections = read_sections(path)
    try:
        full = node if "/" in node else _full_name(node, sections)
        return _given(sections, "/" + full.strip("/"), node)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error


def override(text: str) -> tuple[str, Any]:
    """A `--set`: NAME=VALUE, or ROS's NAME:=VALUE, with the value written as in a file."""
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text!r}: write NAME=VALUE, such as mpc.scenarios=1")
    try:
        return name.removesuffix(":").strip(), load(value)
    except YAMLFault as error:
        raise InputError(f"--set {text!r}: the value is not a number, word or [list]") from error


def _given(sections: list[Section], full: str, asked: str) -> Given:
    reaching = [section for section in sections if section.reaches(full)]
    if not reaching:
        patterns = ", ".join(section.pattern for section in merged(sections)) or "none"
        raise NotAddressed(f"nothing in it is for the node {asked}; it has: {patterns:.500}")
    values = _values(reaching)
    own = {name for section in reaching if not section.shared for name, _ in section.entries}
    warnings = [
        f"{name!r:.100} has a leading zero, so ROS reads it in octal, as {value}"
        for name, value in values.items()
        if Octal in map(type, value if isinstance(value, list) else [value])
    ]
    if not any(section.pattern == full for section in reaching):
        for section in merged(sections):
            if not section.reaches(full):
                warnings += _passed_over(section, full, values)
    values = {name: _plain(value) for name, value in values.items() if not belongs_to_ros(name)}
    return Given(values, values.keys() - own, warnings)


def _values(sections: list[Section]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for pattern, entries in merged(sections):
        seen: dict[str, Any] = {}
        for name, value in entries:
            if not holdable(value):
                shown = "empty" if value is None else reprlib.repr(value)
                raise InputError(
                    f"{name:.100} is {shown}, but a parameter is a number, a text, true or false, "
                    "or a list of one of these"
                )
            if _differ(seen.setdefault(name, value), value):
                raise InputError(f"{name:.100} is given twice for {pattern}")
        values |= seen
    for name, value in dict(entry for section in sections for entry in section.entries).items():
        if _differ(values[name], value):
            raise InputError(
                f"{name:.100} is last given in a section that has come before, and ROS would take "
                "an earlier value: join that section's parts"
            )
    return values


def _differ(a: Any, b: Any) -> bool:
    return a is not b and bool(a != b)  # a NaN is not equal to itself


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    return int(value) if isinstance(value, Octal) else value


def _passed_over(section: Section, full: str, values: dict[str, Any]) -> list[str]:
    """Refuse a section that ROS leaves out although it looks meant for the node.

    One for another vehicle of a fleet, which this node may rightly lack, gives only a warning.
    """
    namespace, _, node = full.rpartition("/")
    place = section.pattern.rpartition("/")[0]
    lost = [name for name, value in section.entries if _differ(values.get(name), value)]
    if not lost or not (section.shared or near(section.node, node)):
        return []
    text = f"ROS does not give the section {section.pattern} to the node {full}"
    if section.shared:
        meant = _misspelt(place, namespace)
    elif section.node == node:
        meant = not place or not namespace or "*" in place or _misspelt(place, namespace)
    else:
        meant = _misspelt(section.node, node) and (
            not place or Section(f"{place}/*", []).reaches(full)
        )
    if not meant:
        return [text]
    raise InputError(
        f"{text}, which would run without its {lost[0]:.100}. Name it '{full}' or '/**/{node}'; "
        f"or, if it is for another node, add '{full}: {{ros__parameters: {{}}}}'"
    )


def _misspelt(name: str, real: str) -> bool:
    """Near, and not as the members of a fleet are: /uav1 and /uav2, or /uav_a and /uav_b."""
    (a, a_digits), (b, b_digits) = (
        (re.sub(r"[\W_\d]", "", text.lower()), re.sub(r"\D", "", text)) for text in (name, real)
    )
    numbered = a_digits != b_digits or (a != b and a[:-1] == b[:-1] and "/" in real)
    return near(name, real) and not numbered


def _full_name(node: str, sections: list[Section]) -> str:
    """The name of the one node in the file that a bare name can mean."""
    patterns = [section.pattern for section in sections]
    names = {
        f"{section.pattern.rpartition('/')[0]}/{node}".replace("/**", "")
        for section in sections
        if section.shared or section.node == node
    }
    exact = {name for name in names if "*" not in name}
    if len(exact) > 1:
        exact.discard(f"/{node}" if f"/{node}" not in patterns else "")
    if len(exact) > 1:
        raise InputError(
            f"it has sections for several nodes: {', '.join(sorted(exact)):.500}; "
            "choose one by its full name (--node)"
        )
    chosen = exact.pop() if exact else f"/{node}"
    return max(sorted(names), key=len) if chosen == f"/{node}" and names - {chosen} else chosen
