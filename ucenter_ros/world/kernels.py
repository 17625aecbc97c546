"""Loops over cells and points, compiled by Numba.

A kernel allocates nothing: its caller gives it the arrays to fill. So it needs no reference counts,
and it runs without the interpreter's lock, beside the control step.
"""

import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from ucenter_ros.runtime.cache import cache_fault, cache_folder
from ucenter_ros.world.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Point = tuple[float, float, float]
# Given a plain constant, Numba would compile a helper once more, for that value alone.
index = cast(Callable[[int], int], np.int64)

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Numba notices only a change of a kernel's own file, and kernels of other files call into these.
_SHARED = ("kernels.py", "mapping/field.py", "mapping/sight.py", "search/space.py")


def _folder() -> Path | None:
    """Where compiled kernels are kept, unless that is not this user's alone."""
    sources = b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED)
    folder = cache_folder().with_name("kernels")
    return None if cache_fault(folder) else folder / f"{zlib.crc32(sources):08x}"


_FOLDER = _folder()


def kernel(function: Function) -> Function:
    """Compile the function at its first call."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(_FOLDER)
    try:
        if _FOLDER is not None:
            compiled._cache = KernelCache(function)  # where `cache=True` puts Numba's own
    finally:
        config.CACHE_DIR = usual
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Let kernels call the function. That compiles in half the time of a kernel of its own."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


@helper
def apart(a: Point, b: Point) -> float:
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return math.sqrt(x * x + y * y + z * z)


@helper
def between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@helper
def shifted(point: Point, direction: Point, length: float) -> Point:
    x, y, z = direction
    return point[0] + length * x, point[1] + length * y, point[2] + length * z


@helper
def towards(a: Point, b: Point) -> Point:
    """The unit vector from one point to another; zero if they are the same."""
    scale = 1 / (apart(a, b) + 1e-12)
    return (b[0] - a[0]) * scale, (b[1] - a[1]) * scale, (b[2] - a[2]) * scale


@helper
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def row_of(points: Any, n: int) -> Point:
    return points[n, 0], points[n, 1], points[n, 2]


@helper
def put_row(points: Any, n: int, point: Point) -> None:
    points[n, 0], points[n, 1], points[n, 2] = point


def as_point(vector: Any) -> Point:
    """Three floats, which is what a kernel is compiled for."""
    x, y, z = vector.tolist() if isinstance(vector, np.ndarray) else vector
    return float(x), float(y), float(z)
