"""A model for a data set: a pendulum of any length swings up, from near hanging.

ucenter generate examples/pendulum_model.py --count 200 --out out/pendulum
"""

import jax.numpy as jnp

from ucenter_ros.solver import RK4, Box, Goal, Problem, control, state


def rate(x, u, k, p):
    """x is the angle from hanging, and its rate."""
    return jnp.stack([x[1], u[0] - 9.81 / p["length"] * jnp.sin(x[0])])


problem = Problem(
    states=2,
    controls=1,
    horizon=30,
    dynamics=RK4(rate, dt=0.05),
    cost=lambda x, u, k, p: 0.05 * u[0] ** 2,
    start=lambda p: p["start"],
    goal=Goal(state[:], jnp.array([jnp.pi, 0.0])),
    constraints=[Box(control[0], -15.0, 15.0)],
)


def draw(rng):
    """The params of one case, from a NumPy generator that is seeded for it."""
    return {"length": rng.uniform(0.8, 1.2), "start": [rng.normal(0, 0.2), 0.0]}
