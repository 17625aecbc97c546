"""Names of a room's face that are imported on first use.

JAX reads its environment when it is imported, and `runtime.prepare` sets that from parameters. So
importing a room for its settings must not import JAX.
"""

import importlib
from collections.abc import Callable
from typing import Any


def on_first_use(room: str, **modules: str) -> Callable[[str], Any]:
    """A `__getattr__` for a room. Each keyword is a name, and the room's module that defines it."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {room!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{room}.{modules[name]}"), name)

    return find
