"""Giving back the memory that compiling took."""

import ctypes
import gc


def release_memory() -> None:
    """The compiler frees hundreds of megabytes, which glibc would otherwise keep for good."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
