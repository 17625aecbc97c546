"""Four tanks drain through square roots to new levels. Source: Johansson, 2000 (from memory).

300 s in 60 RK4 intervals.
"""

import numpy as np
from common import Case

REFERENCE = 884.62051
AREAS, HOLES = np.array([28.0, 32.0, 28.0, 32.0]), np.array([0.071, 0.057, 0.071, 0.057])
PUMPS = np.array([[0.43 * 3.14, 0], [0, 0.34 * 3.29], [0, 0.66 * 3.29], [0.57 * 3.14, 0]])


def rate(m, x, u, k):
    return ((np.eye(4, k=2) - np.eye(4)) @ (HOLES * m.sqrt(1962 * x)) + PUMPS @ u) / AREAS


CASE = Case(
    reference=REFERENCE,
    horizon=60,
    dt=5.0,
    start=[12.6, 13.0, 4.8, 4.9],
    controls=2,
    rate=rate,
    cost=lambda m, x, u, k: (x[0] - 16) ** 2 + (x[1] - 9) ** 2 + 0.01 * (u**2).sum(),
    u_bounds={0: (0, 10), 1: (0, 10)},
    x_bounds=dict.fromkeys(range(4), (0.5, 20)),
    state_scale=5.0,
    control_scale=5.0,
)
