"""Numba's cache of kernels, made quick to load from and safe to damage."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys


class _Checked(caching.CompileResultCacheImpl):
    """A kernel with its checksum, since Numba would run whatever the file holds."""

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        content = serialize.dumps(super().reduce(cres))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        digest, content = payload
        if hashlib.sha256(content).digest() != digest:
            return None
        return super().rebuild(target_context, pickle.loads(content))


class _WithoutCompiler:
    """Numba's context, less the `refresh` that imports its whole compiler, and SciPy."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


class KernelCache(caching.FunctionCache):
    """A file that cannot be read or written only costs a compilation."""

    _impl_class = _Checked

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, _WithoutCompiler(target_context))
        except Exception:
            with suppress(OSError):
                self.flush()  # Numba reads a damaged index again before it writes
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)
