"""A hang glider's greatest range through a thermal, with a free final time.

Source: Bulirsch, Nerz, Pesch and von Stryk, 1993 (from memory). 100 RK4 intervals.
"""

from common import Case, free_time, line

REFERENCE = -1247.7399


def rate(m, x, u):
    away = (x[0] / 100 - 2.5) ** 2
    climb = x[3] - 2.5 * (1 - away) * m.exp(-away)
    pressure = 0.5 * 1.13 * 14 / 100 * m.sqrt(x[2] ** 2 + climb**2)
    lift, drag = pressure * u[0], pressure * (0.034 + 0.069662 * u[0] ** 2)
    return m.stack([x[2], x[3], -lift * climb - drag * x[2], lift * x[2] - drag * climb - 9.80665])


CASE = Case(
    reference=REFERENCE,
    horizon=100,
    dt=0.01,
    start=[0.0, 1000.0, 13.23, -1.288, 0.0],
    controls=2,
    rate=free_time(rate, 100),
    terminal=lambda m, x: -x[0],
    goal={1: 900.0, 2: 13.23, 3: -1.288},
    u_bounds={0: (0, 1.4), 1: (50, 200)},
    guess=line([0, 1000, 13.23, -1.288, 100], [1250, 900, 13.23, -1.288, 100], [0.7, 100], 100),
    state_scale=[1000.0, 100.0, 5.0, 2.0, 50.0],
    control_scale=[1.0, 50.0],
)
