"""A car shifts sideways into a gap, as a discrete bicycle with smoothed absolute costs.

Source: after Tassa, Mansard and Todorov, 2014; the numbers are our own. 8 s in 80 steps.
"""

from common import Case

REFERENCE = 0.4037621


def step(m, x, u, k):
    return x + 0.1 * m.stack([x[3] * m.cos(x[2]), x[3] * m.sin(x[2]), x[3] * m.sin(u[0]) / 2, u[1]])


CASE = Case(
    reference=REFERENCE,
    horizon=80,
    start=[-6.0, 2.0, 0.0, 1.0],
    controls=2,
    step=step,
    cost=lambda m, x, u, k: 0.01 * (u**2).sum() + 0.001 * m.sqrt(x[:2] ** 2 + 0.01).sum(),
    terminal=lambda m, x: m.sqrt(x**2 + 1e-4).sum(),
    u_bounds={0: (-0.5, 0.5), 1: (-2, 2)},
)
