"""The best mix of two catalysts along a reactor: bang, singular, bang.

Source: Gunn and Thomas, 1965, as in COPS 3.0 (from memory). 50 RK4 intervals.
"""

from common import Case

REFERENCE = -0.048055301


def rate(m, x, u, k):
    back = u[0] * (10 * x[1] - x[0])
    return m.stack([back, -back - (1 - u[0]) * x[1]])


CASE = Case(
    reference=REFERENCE,
    horizon=50,
    dt=0.02,
    start=[1.0, 0.0],
    controls=1,
    rate=rate,
    terminal=lambda m, x: x[0] + x[1] - 1,
    u_bounds={0: (0, 1)},
    state_scale=0.1,
)
