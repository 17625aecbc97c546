"""How the rooms below `control` tell it of a fault: by a code of its fault table, and a text."""

from typing import Protocol

Notes = tuple[tuple[str, str], ...]


class Notebook(Protocol):
    """Takes notes. `time` is on a clock that never turns back."""

    time: float

    def note(self, code: str, message: str) -> None:
        """A fault applies now."""
