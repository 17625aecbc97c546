"""A container crane moves its load with the least swing, at the limits of its drives.

Source: Sakawa and Shindo, 1982 (from memory). 9 s in 45 RK4 intervals.
"""

from common import Case

REFERENCE = 0.0051832938


def rate(m, x, u, k):
    swing = -(u[0] + 27.0756 * x[2] + 2 * x[4] * x[5]) / x[1]
    return m.concatenate([x[3:], m.stack([u[0] + 17.2656 * x[2], u[1], swing])])


CASE = Case(
    reference=REFERENCE,
    horizon=45,
    dt=0.2,
    start=[0.0, 22.0, 0.0, 0.0, -1.0, 0.0],
    controls=2,
    rate=rate,
    cost=lambda m, x, u, k: 0.1 * (x[2] ** 2 + x[5] ** 2),
    goal=dict(enumerate([10.0, 14.0, 0.0, 2.5, 0.0, 0.0])),
    u_bounds={0: (-2.83374, 2.83374), 1: (-0.80865, 0.71265)},
    x_bounds={3: (-2.5, 2.5), 4: (-1, 1)},
    state_scale=[10.0, 10.0, 0.1, 2.0, 1.0, 0.1],
)
