"""Steer a constant thrust to a height and a speed in the least time: the linear tangent law.

Source: Bryson and Ho, Applied Optimal Control, 2.4, as in COPS 3.0 (from memory). 40 RK4 intervals.
"""

from common import Case, free_time, line

REFERENCE = 0.5546093

CASE = Case(
    reference=REFERENCE,
    horizon=40,
    dt=1 / 40,
    start=[0.0] * 5,
    controls=2,
    rate=free_time(lambda m, x, u: m.stack([x[2], x[3], 100 * m.cos(u[0]), 100 * m.sin(u[0])]), 40),
    terminal=lambda m, x: x[4],
    goal={1: 5.0, 2: 45.0, 3: 0.0},
    u_bounds={0: (-1.57, 1.57), 1: (0.05, 10)},
    guess=line([0, 0, 0, 0, 1], [0, 5, 45, 0, 1], [0, 1], 40),
    state_scale=[10.0, 5.0, 45.0, 15.0, 1.0],
)
