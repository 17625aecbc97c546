"""Parameter files as people write them, put into the narrow YAML that rcl can parse.

rcl refuses `[5, 5, 0.5]` for its mixed types, an empty list, and anchors; the node would not start.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from ucenter_ros.errors import InputError
from ucenter_ros.files import read_document
from ucenter_ros.parameters.file import MAX_BYTES, SECTION, leaves, read_parameters


def with_clean_files(arguments: Sequence[str], folder: Path) -> list[str]:
    """The command line with each `--params-file` replaced by a clean copy in `folder`."""
    cleaned = list(arguments)
    for index in range(1, len(arguments)):
        if arguments[index - 1] == "--params-file":
            copy = folder / f"{index}_{Path(arguments[index]).name}"
            document = _clean(arguments[index])
            copy.write_text(yaml.safe_dump(document, sort_keys=False) if document else _NOTHING)
            cleaned[index] = str(copy)
    return cleaned


def check_addressed(arguments: Sequence[str], node: str) -> None:
    """Refuse parameter files of which none is for the node, which would fly on the defaults."""
    errors = []
    for flag, path in itertools.pairwise(arguments):
        if flag == "--params-file" and _clean(path):
            try:
                read_parameters(path, node)
                return
            except InputError as error:
                errors.append(error)
    if errors:
        raise errors[0]


_NOTHING = "/no_such_node:\n  ros__parameters:\n    use_sim_time: false\n"


def _clean(path: str) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for keys, value in leaves(path, read_document(path, MAX_BYTES)):
        if value == [] or (value is None and keys[-1] == SECTION):
            continue
        if isinstance(value, list):
            mixed = {type(item) for item in value} == {int, float}
            value = [float(item) if mixed else item for item in value]
        section = document
        for key in keys[:-1]:
            section = section.setdefault(key, {})
        section[keys[-1]] = value
    return document
