"""Which detection continues which track, where a detector's ids change from frame to frame."""

import numpy as np
from scipy.optimize import linear_sum_assignment

MOST = 512  # detections or tracks at a time; more are a map, and are followed by their ids
_GATE, _SURPRISE = 0.35, 3.0  # m and m/s by which a detection may be off its track's prediction
_WIDEST = 1.2  # m
_LOYALTY = 0.15  # m; of two tracks that fit about as well, the one of the same id is taken
_UNLIKE = 2.0  # times in size


def associate(
    places: np.ndarray, sizes: np.ndarray, predicted: np.ndarray, track_sizes: np.ndarray,
    waited: np.ndarray, same_id: np.ndarray, allowed: np.ndarray,
) -> list[tuple[int, int]]:  # fmt: skip
    """Pairs of a detection and a track, each at most once, that fit best as a whole.

    `places` (n, 3) and `sizes` (n,) are the detections', and `track_sizes` (m,) the tracks'. For
    each detection and track, `predicted` (n, m, 3) is where the track would be, `waited` the time
    since it was seen, and `allowed` whether they are of a kind.
    """
    misses = np.linalg.norm(predicted - places[:, None], axis=2)
    gates = np.minimum(_GATE + _SURPRISE * waited, _WIDEST)
    alike = np.maximum(sizes[:, None], track_sizes) <= _UNLIKE * np.minimum(
        sizes[:, None], track_sizes
    )
    fits = allowed & (alike | same_id) & (misses <= gates)
    costs = np.where(fits, misses**2 - _WIDEST**2 - _LOYALTY**2 * same_id - 0.1, 0.0)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return [(int(row), int(column)) for row, column in pairs if fits[row, column]]
