"""A cart-pole swings up with a weak push. Source: Altro.jl problems/cartpole.jl (from memory).

5 s in 100 RK4 intervals.
"""

import numpy as np
from common import Case

REFERENCE = 2.5910748
TOP = np.array([0, np.pi, 0, 0])


def rate(m, x, u, k):
    s, c = m.sin(x[1]), m.cos(x[1])
    cart = (u[0] + 0.2 * s * (0.5 * x[3] ** 2 + 9.81 * c)) / (1 + 0.2 * s**2)
    return m.stack([x[2], x[3], cart, -(cart * c + 9.81 * s) / 0.5])


CASE = Case(
    reference=REFERENCE, horizon=100, dt=0.05, start=[0.0] * 4, controls=1, rate=rate,
    cost=lambda m, x, u, k: 0.025 * (0.01 * ((x - TOP) ** 2).sum() + 0.1 * u[0] ** 2),
    goal=dict(enumerate(TOP)), u_bounds={0: (-3, 3)},
)
