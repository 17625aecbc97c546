"""A soft landing on the least fuel, with a free final time. Source: Meditch, 1964 (from memory).

40 RK4 intervals.
"""

from common import INF, Case, free_time, line

REFERENCE = 0.60465639

CASE = Case(
    reference=REFERENCE,
    horizon=40,
    dt=1 / 40,
    start=[1.0, -0.783, 1.0, 0.0],
    controls=2,
    rate=free_time(lambda m, x, u: m.stack([x[1], u[0] / x[2] - 1, -u[0] / 2.349]), 40),
    terminal=lambda m, x: 1 - x[2],
    goal={0: 0.0, 1: 0.0},
    u_bounds={0: (0, 1.227), 1: (0.1, 10)},
    x_bounds={0: (0, INF), 2: (0.01, INF)},
    guess=line([1, -0.783, 1, 1], [0, 0, 0.5, 1], [0.5, 1], 40),
)
