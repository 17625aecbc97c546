"""Which code this process runs, so that what other code compiled is not taken for its own."""

import hashlib
import os
from pathlib import Path

_ROOT = Path(__file__).parent


def _stamps() -> dict[str, tuple[int, int]]:
    """The size and the time of each source file."""
    found = {}
    for folder, inner, names in os.walk(_ROOT):
        inner[:] = [name for name in inner if name != "__pycache__"]
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            if os.path.exists(path):  # an editor's lock is a link to nowhere
                status = os.stat(path)
                found[path] = status.st_size, status.st_mtime_ns
    return found


_AT_IMPORT = _stamps()


def digest() -> str | None:
    """A hash of the package's sources. None if they have changed since it was imported."""
    total = hashlib.sha256()
    try:
        for path in sorted(_AT_IMPORT):
            content = Path(path).read_bytes()
            total.update(f"{path.removeprefix(str(_ROOT))} {len(content)}\n".encode() + content)
        return total.hexdigest() if _AT_IMPORT and _stamps() == _AT_IMPORT else None
    except OSError:
        return None
