"""Which detection continues which track, where a detector's ids change from frame to frame."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ucenter_ros.routines import linear_sum_assignment
from ucenter_ros.world.markers import Key
from ucenter_ros.world.motion import Motion

MOST = 256  # detections or tracks at a time; more are a map, and are followed by their ids
_GATE, _SURPRISE = 0.35, 3.0  # m and m/s by which a detection may be off its track's prediction
_WIDEST = 1.2  # m
_LOYALTY = 0.15  # m; of two tracks that fit about as well, the one of the same id is taken
_UNLIKE = 2.0  # times in size


class Sighting(NamedTuple):
    """A detection, or a track's last one. Only those of one `kind` can be the same thing."""

    key: Key
    kind: Hashable
    size: float
    motion: Motion


def associate(detections: list[Sighting], tracks: list[Sighting]) -> dict[Key, Key]:
    """The track of each detection that has one: the pairs that fit best as a whole."""
    if not (0 < len(detections) <= MOST and 0 < len(tracks) <= MOST):
        return {}
    new, old = [d.motion for d in detections], [t.motion for t in tracks]
    waited = np.subtract.outer([m.time for m in new], [m.time for m in old])
    predicted = [m.position for m in old] + waited[..., None] * [m.velocity for m in old]
    misses = np.linalg.norm(predicted - np.array([m.position for m in new])[:, None], axis=2)
    same_id = np.array([[d.key == t.key for t in tracks] for d in detections])
    same_kind = np.array([[d.kind == t.kind for t in tracks] for d in detections])
    sizes = np.divide.outer([d.size for d in detections], [t.size for t in tracks])
    alike = (waited > 0) & (np.abs(np.log(sizes)) <= math.log(_UNLIKE))
    near = misses <= np.minimum(_GATE + _SURPRISE * waited, _WIDEST)
    fits = same_kind & (alike | same_id) & near
    # Any pair that fits is better than none, and a track that was missed of late fits less.
    costs = misses**2 + 0.3 * waited.clip(0, 1) - _LOYALTY**2 * same_id - 2 * _WIDEST**2
    pairs = zip(*linear_sum_assignment(np.where(fits, costs, 0.0)), strict=True)
    return {detections[i].key: tracks[j].key for i, j in pairs if fits[i, j]}
