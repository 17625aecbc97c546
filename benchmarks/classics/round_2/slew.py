"""An asymmetric spacecraft turns by 150 degrees in the least time.

Source: Fleming, Sekhavat and Ross, 2010, as in Betts, Practical Methods (from memory). 50 RK4
intervals.
"""

import numpy as np
from common import Case, free_time, line

REFERENCE = 31.981904
INERTIA = np.array([5621.0, 4547.0, 2364.0])
END = [np.cos(np.radians(75)), np.sin(np.radians(75)), 0, 0, 0, 0, 0]


def cross(m, a, b):
    return m.stack(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def rate(m, x, u):
    axis, spin = x[1:4], x[4:]
    turn = (x[0] * spin + cross(m, axis, spin)) / 2
    return m.concatenate(
        [m.stack([-(axis * spin).sum() / 2]), turn, (u - cross(m, spin, INERTIA * spin)) / INERTIA]
    )


CASE = Case(
    reference=REFERENCE,
    horizon=50,
    dt=0.02,
    start=[1.0] + [0.0] * 7,
    controls=4,
    rate=free_time(rate, 50),
    terminal=lambda m, x: x[7],
    goal={i: END[i] for i in range(1, 7)},
    u_bounds={0: (-50, 50), 1: (-50, 50), 2: (-50, 50), 3: (10, 60)},
    guess=line([1, 0, 0, 0, 0, 0, 0, 30], [*END, 30], [5, 5, 5, 30], 50),
    state_scale=[1.0] * 4 + [0.1] * 3 + [30.0],
    control_scale=50.0,
)
