"""A unicycle moves 1 m sideways in a narrow lane. Source: Altro.jl, parallel_park (from memory).

3 s in 60 RK4 intervals.
"""

import numpy as np
from common import Case

REFERENCE = 0.035669937
END = np.array([0.0, 1.0, 0.0])

CASE = Case(
    reference=REFERENCE,
    horizon=60,
    dt=0.05,
    start=[0.0] * 3,
    controls=2,
    rate=lambda m, x, u, k: m.stack([u[0] * m.cos(x[2]), u[0] * m.sin(x[2]), u[1]]),
    cost=lambda m, x, u, k: 2.5e-4 * (((x - END) ** 2).sum() + (u**2).sum()),
    goal=dict(enumerate(END)),
    u_bounds={0: (-2, 2), 1: (-2, 2)},
    x_bounds={0: (-0.25, 0.25), 1: (-0.001, 1.001)},
)
