"""Reading a ROS 2 parameter file without ROS."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ucenter_ros.errors import InputError
from ucenter_ros.files import read_document

MAX_BYTES = 2**20
MAX_KEYS = 20_000  # also ends a file whose YAML aliases multiply or refer to themselves
SECTION = "ros__parameters"


def belongs_to_ros(name: str) -> bool:
    """Whether ROS itself gives every node this parameter."""
    own = ("use_sim_time", "start_type_description_service")
    return name in own or name.startswith("qos_overrides.")


def read_parameters(path: str | Path, node: str) -> dict[str, Any]:
    """The values, by dotted name, that a file gives a node; later sections override earlier ones.

    `node` is a full name such as /uav1/ucenter_mpc, or a bare name in whichever one namespace the
    file has for it. Parameters that belong to ROS itself are left out.
    """
    sections: dict[str, dict[str, Any]] = {}
    entries = []
    for keys, value in leaves(path, read_document(path, MAX_BYTES)):
        if SECTION not in keys[1:]:
            raise InputError(
                f"{path}: '{'.'.join(keys)}' is not under a node's '{SECTION}'; "
                f"the file must begin like '/**:' and then, indented, '{SECTION}:'"
            )
        at = keys.index(SECTION, 1)
        pattern = "/" + "/".join(key.strip("/") for key in keys[:at] if key.strip("/"))
        name = ".".join(keys[at + 1 :])
        section = sections.setdefault(pattern, {})
        if name in section:
            raise InputError(f"{path}: {name} is given twice for {pattern}")
        if not name and value is not None:
            raise InputError(f"{path}: {SECTION} of {pattern} must hold 'name: value' lines")
        section[name] = value
        entries.append((pattern, name, value))
    full = node if node.startswith("/") else _full_name(path, node, list(sections))
    if not any(_matches(pattern, full) for pattern in sections):
        raise InputError(
            f"{path}: nothing in it is for the node {node}; it has: {', '.join(sections) or 'none'}"
        )
    return {
        name: value
        for pattern, name, value in entries
        if name and _matches(pattern, full) and not belongs_to_ros(name)
    }


def leaves(path: str | Path, document: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a ROS parameter file: it has no '{SECTION}' section")
    stack: list[tuple[tuple[str, ...], Any]] = [((), document)]
    for _ in range(MAX_KEYS):
        if not stack:
            return
        keys, value = stack.pop()
        if len(keys) > 32:
            break
        if isinstance(value, dict):
            stack.extend(((*keys, str(key)), item) for key, item in reversed(value.items()))
        else:
            yield keys, value
    raise InputError(f"{path}: more than the limit of {MAX_KEYS} keys, or 32 levels")


def _full_name(path: str | Path, node: str, patterns: list[str]) -> str:
    """The name of the one node in the file that a bare name can mean."""
    names = set()
    for pattern in patterns:
        namespace, _, last = pattern.rpartition("/")
        if last in (node, "*", "**"):
            names.add(f"{namespace}/{node}".replace("/**", ""))
    exact = {name for name in names if "*" not in name}
    if len(exact) > 1:
        exact.discard(f"/{node}" if f"/{node}" not in patterns else "")
    if len(exact) > 1:
        raise InputError(
            f"{path}: it has sections for several nodes: {', '.join(sorted(exact))}; "
            "choose one by its full name (--node)"
        )
    chosen = exact.pop() if exact else f"/{node}"
    return max(names, key=len) if chosen == f"/{node}" and names - {chosen} else chosen


def _matches(pattern: str, name: str) -> bool:
    """ROS's wildcards: * is one part of a name, and ** is any number of parts."""
    wildcards = {"*": "/[^/]+", "**": "(?:/[^/]+)*"}
    parts = re.sub(r"(/\*\*)+(?=/|$)", "/**", pattern).split("/")[1:]
    expression = "".join(wildcards.get(part, "/" + re.escape(part)) for part in parts)
    return re.fullmatch(expression, name) is not None
