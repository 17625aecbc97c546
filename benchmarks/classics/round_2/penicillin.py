"""A fed batch makes the most penicillin.

Source: Lim et al., 1986, as in Banga et al., 2005 (from memory). Growth is Monod's here, so that
132 h fit in 132 RK4 intervals.
"""

from common import Case, line

REFERENCE = -31.808641


def rate(m, x, u, k):
    cells, product, sugar, volume = x
    growth, making = 0.11 * sugar / (10 + sugar), 0.0055 * sugar / (2 + sugar * (1 + sugar / 10))
    thinning = u[0] / (500 * volume)
    eaten = cells * (growth / 0.47 + making / 1.2 + 0.029 * sugar / (2 + sugar))
    return m.stack(
        [
            (growth - thinning) * cells,
            making * cells - (0.01 + thinning) * product,
            thinning * (500 - sugar) - eaten,
            u[0] / 500,
        ]
    )


CASE = Case(
    reference=REFERENCE,
    horizon=132,
    dt=1.0,
    start=[1.5, 0.0, 0.0, 7.0],
    controls=1,
    rate=rate,
    terminal=lambda m, x: -x[1] * x[3],
    u_bounds={0: (0, 50)},
    x_bounds={0: (0, 40), 2: (0, 25), 3: (0, 10)},
    guess=line([1.5, 0, 1, 7], [30, 3, 1, 10], [11], 132),
    state_scale=[30.0, 5.0, 10.0, 3.0],
    control_scale=20.0,
)
