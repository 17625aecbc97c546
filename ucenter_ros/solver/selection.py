"""Which entries of the state and control a constraint is about: `state[:3] + control[0]`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ucenter_ros.errors import InputError

Key = int | slice | Sequence[int]


@dataclass(frozen=True)
class Selection:
    """Entries of the state and the control, in order. `+` joins two."""

    parts: tuple[tuple[str, Key], ...]

    def __add__(self, other: "Selection") -> "Selection":
        return Selection(self.parts + other.parts)

    def indices(self, states: int, controls: int) -> tuple[int, ...]:
        """The entries' places in z = (x, u)."""
        places = {"state": np.arange(states), "control": states + np.arange(controls)}
        found: list[int] = []
        for name, key in self.parts:
            size = len(places[name])
            try:
                chosen = np.atleast_1d(
                    places[name][key if isinstance(key, slice) else np.array(key)]
                )
            except IndexError:
                chosen = np.zeros(0, int)
            if not chosen.size or (isinstance(key, slice) and (key.stop or 0) > size):
                raise InputError(
                    f"{name}[{key}] is empty or out of range: there are {size} {name}s"
                )
            found += chosen.tolist()
        if len(set(found)) < len(found):
            raise InputError(f"a selection names an entry twice: {self.parts}")
        return tuple(found)


@dataclass(frozen=True)
class _Vector:
    name: str

    def __getitem__(self, key: Key) -> Selection:
        return Selection(((self.name, key),))


state = _Vector("state")
control = _Vector("control")
