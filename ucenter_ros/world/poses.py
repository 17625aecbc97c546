"""Single vectors, quaternions and frames, in plain floats: NumPy is ten times slower at this."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

Floats = Sequence[float]
Pose = tuple[Floats, Floats]  # translation and unit quaternion

IDENTITY: Pose = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0))
MAX_COORDINATE = 1e8  # m; ten times the largest UTM northing


class Transform(NamedTuple):
    """Takes a point p of a source frame to `translation + rotate(quaternion, p)` in a target."""

    translation: np.ndarray
    quaternion: np.ndarray


# (target frame, source frame, stamp) -> the transform, or None when there is none. A stamp of zero
# asks for the latest. It must not block.
Resolver = Callable[[str, str, int], Transform | None]


def within(values: Floats, bound: float = MAX_COORDINATE) -> bool:
    """Whether the vector is finite and no longer than the bound."""
    return math.hypot(*values) <= bound


def unit(q: Floats) -> Floats:
    """The unit quaternion whose first non-zero entry is positive, so that q and -q agree."""
    scale = math.copysign(math.hypot(*q), q[0] or q[1] or q[2] or q[3])
    return [part / scale + 0.0 for part in q]


def conjugate(q: Floats) -> Floats:
    return q[0], -q[1], -q[2], -q[3]


def multiply(a: Floats, b: Floats) -> Floats:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


def matrix(q: Floats) -> Floats:
    """The rotation's nine entries, row by row."""
    w, x, y, z = q
    return (
        1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y),
        2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x),
        2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y),
    )  # fmt: skip


def arrays(pose: Pose) -> tuple[np.ndarray, np.ndarray]:
    """A pose's translation (3,) and rotation (3, 3), for many points at once."""
    return np.array(pose[0], float), np.array(matrix(pose[1]), float).reshape(3, 3)


def rotate(q: Floats, v: Floats) -> Floats:
    w, x, y, z = q
    a, b, c = 2 * (y * v[2] - z * v[1]), 2 * (z * v[0] - x * v[2]), 2 * (x * v[1] - y * v[0])
    return v[0] + w * a + y * c - z * b, v[1] + w * b + z * a - x * c, v[2] + w * c + x * b - y * a


def turn(before: Floats, after: Floats) -> Floats:
    """The shortest rotation vector from one attitude to another, in the body frame."""
    w, x, y, z = multiply(conjugate(before), after)
    sine = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return x * scale, y * scale, z * scale


def heading(q: Floats) -> float:
    """The turn about the vertical that is left when the tilt is taken out."""
    return math.remainder(2 * math.atan2(q[3], q[0]), math.tau)


def compose(outer: Pose, inner: Pose) -> Pose:
    """The pose `inner`, which is given in the frame `outer`, in that frame's parent."""
    moved = rotate(outer[1], inner[0])
    return [a + b for a, b in zip(outer[0], moved, strict=True)], multiply(outer[1], inner[1])


def inverse(pose: Pose) -> Pose:
    back = conjugate(pose[1])
    return [-part for part in rotate(back, pose[0])], back


def look_up(resolve: Resolver | None, target: str, source: str, stamp: int) -> Pose | None:
    """Where the frame `source` is in `target`; None if that is unknown, or is no rigid motion."""
    if source in ("", target):
        return IDENTITY
    found = resolve(target, source, stamp) if resolve and target else None
    if found is None:
        return None
    translation, q = found.translation.tolist(), found.quaternion.tolist()
    return (translation, unit(q)) if within(translation) and 0.9 < math.hypot(*q) < 1.1 else None
