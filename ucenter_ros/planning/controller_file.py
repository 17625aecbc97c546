"""The vehicle and the limits with which the controller would fly, given its parameter file."""

import math
import os
from pathlib import Path
from typing import Any

from ucenter_ros.control.settings import load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.models import quadrotor
from ucenter_ros.models.flight_limits import Limits
from ucenter_ros.mpc.settings import NO_FENCE

CONTROLLER = "ucenter_mpc"
MAX_FILES = 32


def flight_groups(settings: Any) -> dict[str, dict[str, Any]]:
    """The `vehicle` and `limits` of a node's settings, as a problem file would give them."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(map(plain, value))
        return math.copysign(math.inf, value) if abs(value) >= NO_FENCE else value

    return {
        key: {name: plain(getattr(getattr(settings, key), name)) for name in group._fields}
        for key, group in (("vehicle", quadrotor.Vehicle), ("limits", Limits))
    }


class ControllerFiles:
    """The parameter files that one document names, relative to its folder. Each is read once."""

    def __init__(self, folder: Path, node: str = CONTROLLER) -> None:
        self._folder, self._node = folder, node
        self._values: dict[str, dict[str, dict[str, Any]]] = {}

    def values(self, name: str, place: str) -> dict[str, dict[str, Any]]:
        """The `flight_groups` of a file."""
        if name not in self._values:
            if len(self._values) == MAX_FILES:
                raise InputError(f"{place}: more than the limit of {MAX_FILES} parameter files")
            try:
                path = self._folder / os.path.expanduser(name[:4096].replace("\0", "\\0"))
                self._values[name] = flight_groups(load_settings(path, self._node))
            except InputError as error:
                expected = "expected a mapping, or the controller's parameter file"
                raise InputError(f"{place}: {expected}: {error}") from error
        return self._values[name]


def controller_values(path: str | Path | None, node: str) -> dict[str, dict[str, Any]]:
    """The `flight_groups` of a parameter file; without a file, nothing."""
    return {} if path is None else flight_groups(load_settings(path, node))
