"""A free-flying robot turns and docks on the least fuel, with four one-sided jets.

Source: Sakawa, 1999, as in Betts, Practical Methods, 2010 (from memory). 12 s in 60 RK4 intervals.
"""

import numpy as np
from common import Case

REFERENCE = 7.9226082


def rate(m, x, u, k):
    left, right = u[0] - u[1], u[2] - u[3]
    push = left + right
    return m.concatenate(
        [x[3:], m.stack([push * m.cos(x[2]), push * m.sin(x[2]), 0.2 * (left - right)])]
    )


CASE = Case(
    reference=REFERENCE,
    horizon=60,
    dt=0.2,
    start=[-10.0, -10.0, np.pi / 2, 0.0, 0.0, 0.0],
    controls=4,
    rate=rate,
    cost=lambda m, x, u, k: 0.2 * u.sum(),
    goal=dict.fromkeys(range(6), 0.0),
    u_bounds=dict.fromkeys(range(4), (0, 1)),
    state_scale=[10.0, 10.0, 1.0, 1.0, 1.0, 1.0],
)
