"""Collecting garbage seldom while a node starts, and giving back what compiling took."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_SELDOM = 500_000  # new objects between collections; more than a start from the cache makes


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """For imports, whose objects nearly all stay, and would be walked again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(_SELDOM, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def release_memory() -> None:
    """The compiler frees hundreds of megabytes, which glibc would otherwise keep for good."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
