"""Goddard's rocket: the greatest height, with a singular arc and a free final time.

Source: Dolan, Moré and Munson, COPS 3.0, problem 10 (from memory). 50 RK4 intervals.
"""

from common import INF, Case, free_time, line

REFERENCE = -0.012836369


def rate(m, x, u):
    height, speed, mass = x
    drag = 310 * speed**2 * m.exp(-500 * height)
    return m.stack([speed, (u[0] - drag) / mass - 1 / (1 + height) ** 2, -2 * u[0]])


CASE = Case(
    reference=REFERENCE,
    horizon=50,
    dt=1 / 50,
    start=[0.0, 0.0, 1.0, 0.0],
    controls=2,
    rate=free_time(rate, 50),
    terminal=lambda m, x: -x[0],
    goal={2: 0.6},
    u_bounds={0: (0, 3.5), 1: (0.01, 1)},
    x_bounds={0: (0, INF), 1: (0, INF), 2: (0.6, 1)},
    guess=line([0, 0, 1, 0.2], [0.01, 0.05, 0.6, 0.2], [1.75, 0.2], 50),
    state_scale=[0.01, 0.1, 0.4, 0.2],
    control_scale=[3.5, 0.2],
)
