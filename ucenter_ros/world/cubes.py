"""Equal cubes merged into a few boxes that fill the same space. A map's floor becomes one."""

import numpy as np

_GRAIN = 1e-3  # of a side; maps are often computed in float32


def merged(centers: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and half extents (M, 3) of boxes, from those of cubes with positive sides (3,)."""
    low = (centers - centers[0]) / sides
    high = low + 1
    for axis in range(3):
        others = [other for other in range(3) if other != axis]
        section = np.rint(np.column_stack([low[:, others], high[:, others]]) / _GRAIN)
        order = np.lexsort([low[:, axis], *section.T])
        low, high, section = low[order], high[order], section[order]
        # Along this axis all are still one side long, so a run ends at its last.
        apart = (section[1:] != section[:-1]).any(axis=1)
        apart |= low[1:, axis] > high[:-1, axis] + _GRAIN
        firsts = np.flatnonzero(np.append(True, apart))
        low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
    return centers[0] + (low + high - 1) / 2 * sides, (high - low) / 2 * sides
