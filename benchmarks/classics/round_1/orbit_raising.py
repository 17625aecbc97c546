"""The largest circular orbit that a low thrust reaches in a given time: a nonlinear end condition.

Source: Bryson and Ho, Applied Optimal Control, 2.5 (from memory). 50 RK4 intervals.
"""

from common import Case, Rule, line

REFERENCE = -0.525176
DT = 3.32 / 50


def rate(m, x, u, k):
    radius, outward, along = x
    push = 0.1405 / (1 - 0.0749 * DT * (k + 0.5))
    lift = along**2 / radius - 1 / radius**2
    return m.stack(
        [outward, lift + push * m.sin(u[0]), push * m.cos(u[0]) - outward * along / radius]
    )


CASE = Case(
    reference=REFERENCE,
    horizon=50,
    dt=DT,
    start=[1.0, 0.0, 1.0],
    controls=1,
    rate=rate,
    terminal=lambda m, x: 1 - x[0],
    goal={1: 0.0},
    rules=(Rule(lambda m, x, u: x[2] ** 2 * x[0] - 1, "end", equality=True),),
    guess=line([1, 0, 1], [1.5, 0, 0.8], [1.0], 50),
)
