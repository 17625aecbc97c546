"""A planar quadrotor turns right over and stops 3 m away, as quickly as it can."""

import jax.numpy as jnp

from ucenter_ros.solver import RK4, Box, FreeTime, Goal, Problem, control, explain, solve, state


def rate(x, u, k, p):
    """x is the place, the velocity and the pitch; u is the thrust over mass and the pitch rate."""
    return jnp.stack([x[2], x[3], u[0] * jnp.sin(x[4]), u[0] * jnp.cos(x[4]) - 9.81, u[1]])


flip = Problem(
    states=5,
    controls=2,
    horizon=50,
    dynamics=RK4(rate, FreeTime(guess=2.0, lower=0.2, upper=5.0)),
    cost=lambda x, u, k, p: 1.0,  # for each second
    start=jnp.zeros(5),
    goal=Goal(state[:], jnp.array([3.0, 0.0, 0.0, 0.0, 2 * jnp.pi])),
    constraints=[Box(control[:], (1.0, -10.0), (20.0, 10.0), name="the motors")],
)

result = solve(flip)
print(explain(flip, None, result))
print(f"it takes {result.duration:.3f} s")
