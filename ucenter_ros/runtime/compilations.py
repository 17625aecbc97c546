"""Counting what JAX compiles, to check that nothing does once a node is configured."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_COMPILED = "/jax/core/compile/backend_compile_duration"
_CACHE_HIT = "/jax/compilation_cache/cache_retrieval_time_sec"
LOADED = "/ucenter/stored_program_load_duration"  # a whole program, which bypasses both of those


@dataclass(eq=False)
class Compilations:
    """Programs made ready by any thread. Loading one stalls a loop too, so it is counted."""

    count: int = 0
    from_cache: int = 0


_open: list[Compilations] = []


def _record(event: str, duration_secs: float, **kwargs: str | int) -> None:
    for compilations in tuple(_open):
        compilations.count += event in (_COMPILED, LOADED)
        compilations.from_cache += event in (_CACHE_HIT, LOADED)


@functools.cache
def _listen() -> None:
    """Register once and for good: JAX 0.6 has no public way to remove a listener."""
    import jax.monitoring

    jax.monitoring.register_event_duration_secs_listener(_record)


@contextmanager
def count_compilations() -> Iterator[Compilations]:
    """Count the programs that JAX compiles, or loads from its cache, inside the block."""
    _listen()
    compilations = Compilations()
    _open.append(compilations)
    try:
        yield compilations
    finally:
        _open.remove(compilations)
