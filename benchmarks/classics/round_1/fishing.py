"""Fishing brings predators and prey to their balance, along a singular arc.

Source: Sager's Lotka-Volterra problem, 2005, relaxed (from memory). 12 years in 60 RK4 intervals.
"""

from common import Case

REFERENCE = 1.380243

CASE = Case(
    reference=REFERENCE,
    horizon=60,
    dt=0.2,
    start=[0.5, 0.7],
    controls=1,
    rate=lambda m, x, u, k: x * m.stack([1 - x[1] - 0.4 * u[0], x[0] - 1 - 0.2 * u[0]]),
    cost=lambda m, x, u, k: 0.2 * ((x - 1) ** 2).sum(),
    u_bounds={0: (0, 1)},
)
