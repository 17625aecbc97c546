"""Two turns of a spiral from 7000 to 8000 km on the least energy, in km and s.

Source: the two-body problem in polar form (Conway, 2010); the numbers are our own. 100 RK4
intervals.
"""

from common import Case

REFERENCE = 1.8293567e-05
MU = 398600.4


def rate(m, x, u, k):
    return m.stack([x[1], x[2] ** 2 / x[0] - MU / x[0] ** 2 + u[0], u[1] - x[1] * x[2] / x[0]])


CASE = Case(
    reference=REFERENCE,
    horizon=100,
    dt=130.0,
    start=[7000.0, 0.0, (MU / 7000) ** 0.5],
    controls=2,
    rate=rate,
    cost=lambda m, x, u, k: 130 * (u**2).sum(),
    goal={0: 8000.0, 1: 0.0, 2: (MU / 8000) ** 0.5},
    state_scale=[1000.0, 0.1, 0.5],
    control_scale=5e-5,
)
