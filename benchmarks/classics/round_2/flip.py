"""A planar quadrotor turns right over in the least time.

Source: the model of Hehn, Ritz and D'Andrea, 2012; the numbers are our own. 50 RK4 intervals.
"""

import numpy as np
from common import Case, free_time, line

REFERENCE = 1.0442727
END = [3.0, 0, 0, 0, 2 * np.pi]


def rate(m, x, u):
    return m.stack([x[2], x[3], u[0] * m.sin(x[4]), u[0] * m.cos(x[4]) - 9.81, u[1]])


CASE = Case(
    reference=REFERENCE,
    horizon=50,
    dt=0.02,
    start=[0.0] * 6,
    controls=3,
    rate=free_time(rate, 50),
    terminal=lambda m, x: x[5],
    goal=dict(enumerate(END)),
    u_bounds={0: (1, 20), 1: (-10, 10), 2: (0.2, 5)},
    guess=line([0, 0, 0, 0, 0, 2], [*END, 2], [9.81, 3, 2], 50),
    control_scale=[10.0, 10.0, 1.0],
)
