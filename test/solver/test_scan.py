"""The GPU's associative scan must minimise as the CPU's sweep does."""

import jax
import numpy as np
import pytest

from ucenter_ros.solver import scan, sweep
from ucenter_ros.solver.cost import Block, Hessian

STATES, CONTROLS, LANES = 3, 2, 3


@pytest.mark.parametrize(("horizon", "stiffness"), [(1, 1.0), (8, 1e4)])
def test_it_gives_the_sweeps_step(horizon, stiffness):
    rng, n = np.random.default_rng(horizon), STATES + CONTROLS

    def normal(*shape):
        return rng.normal(size=(*shape, LANES)).astype(np.float32)

    jacobian = np.eye(STATES, n, dtype=np.float32)[..., None, None] + normal(STATES, n, horizon) / 5
    row = normal(3, horizon + 1)  # a constraint's penalty, across states and a control
    diagonal, penalty = 0.01 + abs(normal(n, horizon + 1)), stiffness * row[:, None] * row
    defect, linear = normal(STATES, horizon), normal(n, horizon + 1)

    def step(method):
        def minimize(jacobian, defect, diagonal, penalty, linear):
            hessian = Hessian(diagonal, (Block((0, 2, 4), penalty),))
            return method.minimize(method.factor(jacobian, defect, hessian), linear)

        return jax.jit(minimize)(jacobian, defect, diagonal, penalty, linear)

    for found, expected in zip(step(scan), step(sweep), strict=True):
        assert abs(found - expected).max() < 1e-6 * max(stiffness, 100) * abs(expected).max()
