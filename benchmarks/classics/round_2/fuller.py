"""Fuller's problem, whose control chatters and costs nothing. Source: Fuller, 1963 (from memory).

1 s in 100 RK4 intervals.
"""

from common import Case

REFERENCE = 1.5391688e-05

CASE = Case(
    reference=REFERENCE,
    horizon=100,
    dt=0.01,
    start=[0.01, 0.0],
    controls=1,
    rate=lambda m, x, u, k: m.stack([x[1], 1 - 2 * u[0]]),
    cost=lambda m, x, u, k: 0.01 * x[0] ** 2,
    goal={0: 0.01, 1: 0.0},
    u_bounds={0: (0, 1)},
    state_scale=[0.01, 0.1],
)
