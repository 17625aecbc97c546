"""Files of compiled code in JAX's compilation cache. A missing or damaged one only costs time."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import jax

_DIGEST = 32  # bytes


def enabled() -> bool:
    """Whether JAX has been given a local folder for its cache."""
    folder = jax.config.jax_compilation_cache_dir
    return bool(folder and jax.config.jax_enable_compilation_cache and "://" not in str(folder))


def _path(name: str) -> Path | None:
    return Path(jax.config.jax_compilation_cache_dir, f"{name}-cache") if enabled() else None


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    """What was written under this name, if it is whole."""
    if path := _path(name):
        with suppress(OSError):
            data = path.read_bytes()
            if data[:_DIGEST] == _digest(name, data[_DIGEST:]):
                return data[_DIGEST:]
    return None


def write(name: str, content: bytes) -> None:
    """Keep it, if the cache can be written. Another process sees all of it or nothing."""
    if path := _path(name):
        with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            draft.write_bytes(_digest(name, content) + content)
            os.replace(draft, path)
