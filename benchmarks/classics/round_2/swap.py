"""Four robots cross a square to its far corners, and keep apart.

Source: after Augugliaro, Schoellig and D'Andrea, 2012; the numbers are our own. 6 s in 30 RK4
intervals.
"""

import itertools

import numpy as np
from common import Case, Rule

REFERENCE = 4.1514246
PLACES = np.array([2.0, 0.3, -0.3, 2.0, -2.0, -0.3, 0.3, -2.0])
ENDS = np.array([-2.0, 0.3, -0.3, -2.0, 2.0, -0.3, 0.3, 2.0])


def crowding(m, x, u):
    pairs = itertools.combinations(x[:8].reshape(4, 2), 2)
    return m.stack([1 - ((a - b) ** 2).sum() for a, b in pairs])


CASE = Case(
    reference=REFERENCE,
    horizon=30,
    dt=0.2,
    start=[*PLACES, *[0.0] * 8],
    controls=8,
    rate=lambda m, x, u, k: m.concatenate([x[8:], u]),
    cost=lambda m, x, u, k: 0.2 * (u**2).sum(),
    goal=dict(enumerate([*ENDS, *[0.0] * 8])),
    u_bounds=dict.fromkeys(range(8), (-1, 1)),
    rules=(Rule(crowding),),
)
