"""A sliding arm turns by 120 degrees in the least time, with three bang-bang controls.

Source: Mössner-Beigel, 1995, as in COPS 3.0 (from memory). 50 RK4 intervals.
"""

import numpy as np
from common import Case, free_time, line

REFERENCE = 9.1433678
START, END = [4.5, 0, np.pi / 4, 0, 0, 0], [4.5, 2 * np.pi / 3, np.pi / 4, 0, 0, 0]


def rate(m, x, u):
    inertia = ((5 - x[0]) ** 3 + x[0] ** 3) / 3
    pushes = m.stack([u[0] / 5, u[1] / (inertia * m.sin(x[2]) ** 2), u[2] / inertia])
    return m.concatenate([x[3:], pushes])


CASE = Case(
    reference=REFERENCE,
    horizon=50,
    dt=0.02,
    start=[*START, 0],
    controls=4,
    rate=free_time(rate, 50),
    terminal=lambda m, x: x[6],
    goal=dict(enumerate(END)),
    u_bounds={0: (-1, 1), 1: (-1, 1), 2: (-1, 1), 3: (1, 30)},
    x_bounds={0: (0, 5), 2: (0, np.pi)},
    guess=line([*START, 5], [*END, 5], [0, 0, 0, 5], 50),
)
