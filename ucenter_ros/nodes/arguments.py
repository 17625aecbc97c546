"""A node's parameter files, read as the tools read them, and handed to rcl in its narrow YAML."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from rclpy.node import Node

from ucenter_ros.files import printable
from ucenter_ros.parameters.file import NotAddressed, read_given
from ucenter_ros.parameters.names import sort_unknown
from ucenter_ros.parameters.sections import as_rcl_text, read_sections

_FLAG = "--params-file"


def with_clean_files(arguments: Sequence[str], folder: Path) -> list[str]:
    """The command line with each `--params-file` replaced by a clean copy in `folder`."""
    cleaned = list(arguments)
    for index in range(1, len(arguments)):
        if arguments[index - 1] == _FLAG:
            copy = folder / f"{index}.yaml"
            copy.write_text(as_rcl_text(read_sections(arguments[index])), "ascii")
            cleaned[index] = str(copy)
    return cleaned


def check_parameters(arguments: Sequence[str], node: Node) -> dict[str, str]:
    """The complaint about each given name that is a near miss of one that the node has declared.

    rclpy drops what it cannot place without a word, and the defaults would fly. So other unknown
    names are logged, and files of which none is for the node raise InputError.
    """
    paths = [path for flag, path in itertools.pairwise(arguments) if flag == _FLAG]
    files, errors = [], []
    for path in paths:
        try:
            files.append(read_given(path, node.get_fully_qualified_name()))
        except NotAddressed as error:
            if any(section.entries for section in read_sections(path)):
                errors.append(error)
    if errors and not files:
        raise errors[0]
    own = {name for file in files for name in file.values.keys() - file.shared}
    shared = {name for file in files for name in file.shared} - own
    # A node that is launched beside the controller, with the same file, passes over its names.
    given = [name for name in node._parameter_overrides if name not in getattr(node, "beside", ())]
    unknown = sort_unknown(given, node.get_parameters_by_prefix(""), shared)
    for warning in [*errors, *(w for file in files for w in file.warnings), *unknown.warnings]:
        node.get_logger().warning(printable(warning))
    return unknown.slips
