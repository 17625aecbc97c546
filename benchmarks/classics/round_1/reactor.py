"""An exothermic stirred tank moves to its unstable steady state, in mol/l and K.

Source: Henson and Seborg, Nonlinear Process Control, 1997 (from memory). 2 min in 80 RK4 intervals.
"""

from common import INF, Case, line

REFERENCE = 8.3011076


def rate(m, x, u, k):
    reaction = x[0] * m.exp(25.0 - 8750 / x[1])
    return m.stack([1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (u[0] - x[1])])


CASE = Case(
    reference=REFERENCE,
    horizon=80,
    dt=0.025,
    start=[0.877, 324.5],
    controls=1,
    rate=rate,
    cost=lambda m, x, u, k: (
        0.025 * (100 * (x[0] - 0.5) ** 2 + 0.01 * (x[1] - 350) ** 2 + 1e-3 * (u[0] - 300) ** 2)
    ),
    u_bounds={0: (280, 330)},
    x_bounds={1: (-INF, 360)},
    guess=line([0.877, 324.5], [0.877, 324.5], [300], 80),
    state_scale=[0.5, 30.0],
    control_scale=30.0,
)
