"""Swing a pole up on a cart, with a limited force and a short rail."""

import jax.numpy as jnp

from ucenter_ros.solver import RK4, Box, Goal, Problem, Status, control, solve, state


def rate(x, u, k, p):
    """x is the cart's place, the pole's angle from hanging, and their rates."""
    sine, cosine, spin = jnp.sin(x[1]), jnp.cos(x[1]), x[3]
    push = u[0] + p["pole"] * sine * (p["length"] * spin**2 + 9.81 * cosine)
    cart = push / (p["cart"] + p["pole"] * sine**2)
    return jnp.stack([x[2], spin, cart, -(cart * cosine + 9.81 * sine) / p["length"]])


swing_up = Problem(
    states=4,
    controls=1,
    horizon=50,
    dynamics=RK4(rate, dt=0.05),
    cost=lambda x, u, k, p: 0.05 * (u[0] ** 2 + x[0] ** 2),
    start=jnp.zeros(4),
    goal=Goal(state[:], jnp.array([0.0, jnp.pi, 0.0, 0.0])),
    constraints=[Box(control[0], -12.0, 12.0), Box(state[0], -0.6, 0.6)],
    state_scale=jnp.array([1.0, 1.0, 2.0, 4.0]),
    control_scale=10.0,
)

for length in (0.4, 0.6):  # parameters are data: the second solve compiles nothing
    result = solve(swing_up, {"cart": 1.0, "pole": 0.3, "length": length})
    print(f"a pole of {length} m: {Status(result.status).message}")
    print(f"  cost {result.cost:.1f} after {result.iterations} iterations")
    print(f"  up to {abs(result.u).max():.1f} N, and {abs(result.x[:, 0]).max():.2f} m of rail")
