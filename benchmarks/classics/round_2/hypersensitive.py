"""A long stay at the origin between two fast layers. Source: Rao and Mease, 2000 (from memory).

25 s in 200 RK4 intervals.
"""

from common import Case

REFERENCE = 6.832784

CASE = Case(
    reference=REFERENCE,
    horizon=200,
    dt=0.125,
    start=[1.0],
    controls=1,
    rate=lambda m, x, u, k: u - x**3,
    cost=lambda m, x, u, k: 0.125 * (x[0] ** 2 + u[0] ** 2),
    goal={0: 1.5},
)
