"""Scenario MPC: stop at a wall, on a slope that may be any of three."""

import jax.numpy as jnp
import numpy as np

from ucenter_ros.solver import RK4, Box, Problem, cold_start, control, solve_scenarios, state

approach = Problem(
    states=2,
    controls=1,
    horizon=20,
    dynamics=RK4(lambda x, u, k, p: jnp.stack([x[1], u[0] + p["slope"]]), dt=0.2),
    cost=lambda x, u, k, p: (x[0] - 10) ** 2 + x[1] ** 2 + 0.1 * u[0] ** 2,
    start=lambda p: p["start"],
    constraints=[Box(control[0], -2.0, 2.0), Box(state[0], upper=10.0)],
)

# The first axis holds the scenarios. One of length 1 is the same in all of them.
x, warm = np.array([0.0, 3.0]), None
for _ in range(40):
    params = {"start": x[None], "slope": np.array([-0.5, 0.0, 0.5])}
    warm = warm or cold_start(approach, params, shared_steps=1)
    result = solve_scenarios(approach, params, warm_start=warm, shared_steps=1)
    acceleration = float(result.u[0, 0, 0]) + 0.3  # the agreed control, on the true slope
    x = x + 0.2 * np.array([x[1] + 0.1 * acceleration, acceleration])
    warm = result.warm_start.shift(1)
print(f"stopped {10 - x[0]:.2f} m from the wall, at {abs(x[1]):.2f} m/s")
