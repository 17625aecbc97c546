"""Learn a cost's weights from a demonstration, by differentiating through the solver."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from ucenter_ros.solver import RK4, Box, Problem, control, fast_jit, solve

# A pendulum is brought to rest by a weak motor. p weighs its angle and its rate against effort.
calm = Problem(
    states=2,
    controls=1,
    horizon=20,
    dynamics=RK4(lambda x, u, k, p: jnp.stack([x[1], u[0] - jnp.sin(x[0])]), dt=0.2),
    cost=lambda x, u, k, p: (p * x**2).sum() + u[0] ** 2,
    start=jnp.array([2.0, 0.0]),
    constraints=[Box(control[0], -0.8, 0.8)],
)


@fast_jit
def mismatch(logarithms, shown):
    """How far the best plan under these weights is from the one shown, with the gradient."""

    def loss(logarithms):
        x = solve(calm, jnp.exp(logarithms)).x
        return ((x - shown) ** 2).sum(), x

    return jax.value_and_grad(loss, has_aux=True)(logarithms)


def objective(logarithms):
    (loss, _), gradient = mismatch(logarithms, demonstration)
    return float(loss), np.asarray(gradient, float)


(_, demonstration), _ = mismatch(np.log([4.0, 0.5]), jnp.zeros((21, 2)))
weights = np.exp(minimize(objective, np.zeros(2), jac=True, method="L-BFGS-B").x)
print(f"shown a plan with the weights 4 and 0.5, it learns {weights[0]:.2f} and {weights[1]:.2f}")
