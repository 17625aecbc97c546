"""The space shuttle's greatest cross-range, in km, km/s and radians, with a free final time.

Source: Betts, Practical Methods, 2010, 6.1 (from memory). 100 RK4 intervals.
"""

import numpy as np
from common import INF, Case, free_time, line

REFERENCE = -0.59589669
START, END = (
    [79.248, 0, 7.803, np.radians(-1), np.pi / 2],
    [24.384, 0.5, 0.762, np.radians(-5), 0.2],
)


def rate(m, x, u):
    height, latitude, speed, slope, course = x
    radius, attack = 6371.2 + height, np.degrees(1) * u[0]
    gravity = 398603.2 / radius**2
    pressure = 1.6634 * m.exp(-height / 7.254) * speed**2
    lift = pressure * (0.029244 * attack - 0.20704)
    drag = pressure * (0.07854 - 0.0061592 * attack + 0.000621408 * attack**2)
    level = speed * m.cos(slope) / radius
    return 1000 * m.stack(
        [
            speed * m.sin(slope),
            level * m.cos(course),
            -drag - gravity * m.sin(slope),
            (lift * m.cos(u[1]) - gravity * m.cos(slope)) / speed + level,
            lift * m.sin(u[1]) / (speed * m.cos(slope)) + level * m.sin(course) * m.tan(latitude),
        ]
    )


CASE = Case(
    reference=REFERENCE,
    horizon=100,
    dt=0.01,
    start=[*START, 0],
    controls=3,
    rate=free_time(rate, 100),
    terminal=lambda m, x: -x[1],
    goal={0: END[0], 2: END[2], 3: END[3]},
    u_bounds={0: (0, 1.5), 1: (-1.55, 0.02), 2: (1, 2.5)},
    x_bounds={0: (0, INF), 2: (0.1, INF), 3: (-1.5, 1.5)},
    guess=line([*START, 2], [*END, 2], [0.3, -0.8, 2], 100),
    state_scale=[50.0, 0.5, 7.0, 0.1, 1.0, 1.0],
    control_scale=[0.2, 1.0, 1.0],
)
