"""A car with saturating tyres swerves round an obstacle at 20 m/s.

Source: the single-track model with Pacejka's tyres (Rajamani, 2012); the numbers are our own. 4 s
in 80 RK4 intervals.
"""

from common import Case, Rule, line

REFERENCE = 6.6964041


def rate(m, x, u, k):
    front = 8000 * m.tanh(10 * (x[6] - (x[4] + 1.2 * x[5]) / x[3]))
    rear = 7000 * m.tanh(12 * (1.4 * x[5] - x[4]) / x[3])
    s, c = m.sin(x[2]), m.cos(x[2])
    return m.stack(
        [
            x[3] * c - x[4] * s,
            x[3] * s + x[4] * c,
            x[5],
            (u[0] - front * m.sin(x[6])) / 1500 + x[4] * x[5],
            (front * m.cos(x[6]) + rear) / 1500 - x[3] * x[5],
            (1.2 * front * m.cos(x[6]) - 1.4 * rear) / 2500,
            u[1],
        ]
    )


CASE = Case(
    reference=REFERENCE,
    horizon=80,
    dt=0.05,
    start=[0.0, 0, 0, 20, 0, 0, 0],
    controls=2,
    rate=rate,
    cost=lambda m, x, u, k: (
        0.05 * (x[1] ** 2 + (x[3] - 20) ** 2 + 1e-7 * u[0] ** 2 + 10 * u[1] ** 2)
    ),
    u_bounds={0: (-8000, 3000), 1: (-0.5, 0.5)},
    x_bounds={1: (-1, 5)},
    rules=(Rule(lambda m, x, u: 1 - ((x[0] - 35) / 8) ** 2 - ((x[1] + 0.5) / 3) ** 2),),
    guess=line([0, 0, 0, 20, 0, 0, 0], [80, 0, 0, 20, 0, 0, 0], [0, 0], 80),
    state_scale=[50.0, 3.0, 0.3, 5.0, 1.0, 0.5, 0.1],
    control_scale=[5000.0, 0.5],
)
