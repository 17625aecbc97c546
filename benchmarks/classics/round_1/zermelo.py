"""Zermelo's ship crosses a shearing current in the least time.

Source: Bryson and Ho, Applied Optimal Control, 2.7 (from memory). 40 RK4 intervals.
"""

from common import Case, free_time, line

REFERENCE = 5.4585763

CASE = Case(
    reference=REFERENCE,
    horizon=40,
    dt=1 / 40,
    start=[3.66, -1.86, 0.0],
    controls=2,
    rate=free_time(lambda m, x, u: m.stack([m.cos(u[0]) - x[1], m.sin(u[0])]), 40),
    terminal=lambda m, x: x[2],
    goal={0: 0.0, 1: 0.0},
    u_bounds={1: (0.5, 20)},
    guess=line([3.66, -1.86, 4], [0, 0, 4], [2.7, 4], 40),
)
