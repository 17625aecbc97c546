"""OctoMap's `.bt` and PCL's `.pcd` files, read as cubes."""

import io
import math
import struct
from pathlib import Path

import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.sim.worlds.cubes import Cubes

MAX_BYTES, MAX_CELLS = 2**30, 20_000_000
_DEPTH = 16  # levels of an octree
_OCCUPIED, _SPLIT = 2, 3
_FURTHEST = 1e5  # m; a point beyond this is no return


def read_world(path: str | Path, side: float = 0.1) -> Cubes:
    """The occupied cells of a file. The points of a cloud fill cells of this `side`."""
    path = Path(path)
    try:
        if path.suffix.lower() not in (".bt", ".pcd"):
            raise InputError("a world's name must end in .bt or .pcd")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
        file = io.BytesIO(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
        world = _octree(file) if path.suffix.lower() == ".bt" else _cloud(file, side)
        cells = sum(len(lowest) * width**3 for width, lowest in world.leaves.items())
        if not 0 < cells <= MAX_CELLS:
            raise InputError(f"it has {cells:,} occupied cells, but must have 1 to {MAX_CELLS:,}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    except KeyError as error:
        raise InputError(f"{path}: its header has no {error}") from error
    except (ValueError, IndexError, TypeError, struct.error) as error:
        raise InputError(f"{path}: it is truncated or damaged ({error})") from error
    return world


def _header(file: io.BytesIO) -> dict[str, list[str]]:
    """The words of each line by the first, in lower case, up to the line `data`."""
    found: dict[str, list[str]] = {}
    while "data" not in found:
        if not (line := file.readline(4096)) or len(found) > 100:
            raise InputError("it has no header that ends in a line 'data'")
        if words := line.decode(errors="replace").lower().split():
            found[words[0]] = words[1:]
    return found


def _octree(file: io.BytesIO) -> Cubes:
    """Depth first, two bytes for each node: two bits for each of its children."""
    side = float(_header(file)["res"][0])
    if not 0 < side < math.inf:
        raise InputError(f"its resolution is {side:g}")
    data, at = file.read(), 0
    leaves: dict[int, list[tuple[int, int, int]]] = {}
    origin = -(2 ** (_DEPTH - 1))
    waiting = [(2**_DEPTH, origin, origin, origin)] if data else []
    while waiting:
        width, x, y, z = waiting.pop()
        bits, at, half = data[at] | data[at + 1] << 8, at + 2, width // 2
        for child in range(7, -1, -1):
            if (kind := bits >> 2 * child & 3) < _OCCUPIED:
                continue
            lowest = x + half * (child & 1), y + half * (child >> 1 & 1), z + half * (child >> 2)
            if kind == _SPLIT and half > 1:
                waiting.append((half, *lowest))
            else:
                leaves.setdefault(half, []).append(lowest)
    return Cubes(side, {width: np.array(leaves[width]) for width in sorted(leaves)})


def _cloud(file: io.BytesIO, side: float) -> Cubes:
    header = _header(file)
    names, count, form = header["fields"], int(header["points"][0]), header["data"][0]
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"it has no fields x, y and z, only: {' '.join(names)[:200]}")
    repeats = [int(word) for word in header.get("count", ["1"] * len(names))]
    kinds = [f"<{kind}{size}" for kind, size in zip(header["type"], header["size"], strict=True)]
    sizes = [np.dtype(kind).itemsize * n for kind, n in zip(kinds, repeats, strict=True)]
    wanted = [names.index(name) for name in "xyz"]
    if form == "ascii":
        points = np.loadtxt(file, usecols=[sum(repeats[:n]) for n in wanted], ndmin=2)
        if len(points) < count:
            raise ValueError(f"{len(points)} of {count} points")
    elif form == "binary":
        data, step = file.read(), (sum(sizes),)
        columns = [np.ndarray(count, kinds[n], data, sum(sizes[:n]), step) for n in wanted]
        points = np.column_stack(columns)
    elif form == "binary_compressed":  # field by field
        data = _inflated(file.read(struct.unpack("<II", file.read(8))[0]))
        columns = [np.frombuffer(data, kinds[n], count, count * sum(sizes[:n])) for n in wanted]
        points = np.column_stack(columns)
    else:
        raise InputError(f"its data are '{form[:40]}', not ascii, binary or binary_compressed")
    points = points[(np.abs(points) < _FURTHEST).all(axis=1) & points.any(axis=1)]
    return Cubes(side, {1: np.unique(np.floor(points / side).astype(np.int64), axis=0)})


def _inflated(packed: bytes) -> bytes:
    """LZF: runs of literal bytes, and copies of what came before."""
    data, at = bytearray(), 0
    while at < len(packed):
        if len(data) > MAX_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
        length, low = divmod(packed[at], 32)
        if not length:
            data += packed[at + 1 : at + low + 2]
            at += low + 2
            continue
        if length == 7:
            at += 1
            length += packed[at]
        back, length, at = 256 * low + packed[at + 1] + 1, length + 2, at + 2
        if back > len(data):
            raise ValueError("a copy from before the start")
        start = len(data) - back
        data += (data[start : start + length] * (length // back + 1))[:length]
    return bytes(data)
