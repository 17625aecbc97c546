"""Copies that go their own way, so that a replay can try several orders of the same messages."""

import copy
from collections import deque
from typing import TypeVar

Part = TypeVar("Part", bound="Copyable")


class Copyable:
    """A part whose `copy.copy` is independent of it, and cheap.

    Its containers and its own parts are copied. All else is shared, arrays and the compiled step
    included, so a part replaces such a value and never changes it in place.
    """

    def __copy__(self: Part) -> Part:
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            mutable = isinstance(value, Copyable | dict | list | set | deque)
            setattr(twin, name, copy.copy(value) if mutable else value)
        return twin
