"""Rayleigh's oscillator, under a constraint on the state and the control together.

Source: Maurer and Augustin, 2001 (from memory). 4.5 s in 60 RK4 intervals.
"""

from common import Case, Rule

REFERENCE = 45.871618

CASE = Case(
    reference=REFERENCE,
    horizon=60,
    dt=0.075,
    start=[-5.0, -5.0],
    controls=1,
    rate=lambda m, x, u, k: m.stack([x[1], x[1] * (1.4 - 0.14 * x[1] ** 2) - x[0] + 4 * u[0]]),
    cost=lambda m, x, u, k: 0.075 * (u[0] ** 2 + x[0] ** 2),
    rules=(Rule(lambda m, x, u: u[0] + x[0] / 6, "controls"),),
    state_scale=5.0,
)
