"""The persistent compilation cache: one private folder for each user."""

import os
import stat
from contextlib import suppress
from pathlib import Path

VARIABLE = "UCENTER_CACHE_DIR"
MAX_BYTES = 2**30


def cache_folder() -> Path:
    """Where compiled programs are kept: under $UCENTER_CACHE_DIR, or else the user's cache."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    base = os.environ.get(VARIABLE) or os.path.join(user_cache, "ucenter_ros")
    return Path(os.path.expanduser(base), "compiled").absolute()


def cache_fault(folder: Path) -> str | None:
    """Create the folder, and say why it cannot be used, if so.

    Whoever can write to it can run code in this process, so it must be this user's alone.
    """
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        return f"{folder} cannot be created: {error.strerror}"
    if status.st_uid != os.geteuid():
        return f"{folder} belongs to another user"
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return f"{folder} can be written by other users"
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        return f"{folder} is not writable"
    return None


def prune(folder: Path, max_bytes: int = MAX_BYTES) -> None:
    """Delete the least recently used programs beyond `max_bytes`, and empty ones.

    A power loss leaves empty files, and JAX never replaces an entry that exists.
    """
    entries = []
    for path in folder.glob("*-cache"):
        with suppress(FileNotFoundError):  # another process is pruning too
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if size == 0 or total > max_bytes:
            path.unlink(missing_ok=True)


def enable_cache(folder: Path) -> None:
    """Have JAX keep every program in `folder`: by default it skips the quickly compiled ones."""
    import jax

    prune(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
