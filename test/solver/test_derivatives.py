"""Jacobians against finite differences, and the small linear algebra against NumPy's."""

import jax
import jax.numpy as jnp
import judge
import numpy as np
import pytest

from ucenter_ros.models import mars, quadrotor
from ucenter_ros.solver import Problem, cost, dynamics, lanes, linearize, scalars
from ucenter_ros.solver.instance import Instance


def differences(function, point, step=1e-6):
    columns = [function(point + step * e) - function(point - step * e) for e in np.eye(len(point))]
    return np.array(columns).T / (2 * step)


def bounce(xp, x, u):
    return xp.stack([xp.sin(x[1]) * u[0], xp.exp(x[0] * x[1])])


DISCRETE = Problem(
    states=2, controls=1, horizon=4, start=np.zeros(2),
    dynamics=lambda x, u, k, p: bounce(jnp, x, u), cost=lambda x, u, k, p: u[0] ** 2,
)  # fmt: skip
MODELS = {
    "quadrotor": (
        quadrotor.problem(4),
        quadrotor.Params(np.zeros(13), np.zeros(3), duration=0.6),
        lambda x, u: judge.rk4(judge.quadrotor, x, u, 0.15),
    ),
    "mars": (
        mars.problem(4),
        mars.Params(np.ones(14), 0.8),
        lambda x, u: judge.rk4(judge.mars, x, u, 0.2),
    ),
    "discrete": (DISCRETE, None, lambda x, u: bounce(np, x, u)),
}


@pytest.mark.parametrize("model", MODELS)
def test_jacobians_match_finite_differences(model):
    problem, params, step = MODELS[model]
    nx, rng = problem.states, np.random.default_rng(0)
    x, u = rng.uniform(-0.7, 0.7, (5, nx)), rng.uniform(-0.3, 0.3, (4, problem.controls))
    x[:, 0] += 1.5
    following, a, b = linearize(problem, params, x, u)
    for k in range(4):
        expected = differences(lambda z: step(z[:nx], z[nx:]), np.concatenate([x[k], u[k]]))
        assert following[k] == pytest.approx(step(x[k], u[k]), abs=1e-5)
        assert np.hstack([a[k], b[k]]) == pytest.approx(expected, abs=1e-5, rel=1e-4)


def test_states_between_nodes_follow_the_flight():
    problem, params, _ = MODELS["quadrotor"]
    z = np.random.default_rng(0).uniform(-0.3, 0.3, (17, 5)).astype(np.float32)
    z[6], z[13] = 1, 12

    @jax.jit
    def inside(params, z):
        instance = Instance(problem, jax.tree.map(lambda a: a[..., None], params), 1)
        return dynamics.advance(instance, z[..., None], (0.3,))[:3, 0, :, 0].T

    expected = judge.rk4(judge.quadrotor, z[:13, :4].T, z[13:, :4].T, 0.3 * 0.15)[:, :3]
    assert inside(params, z) == pytest.approx(expected, abs=1e-3)


FUNCTIONS = {
    "products": lambda z, k, p: p["matrix"] @ z * (z @ z) + jnp.cross(z, p["table"][k]),
    "moves": lambda z, k, p: jnp.pad(jnp.outer(z, z[::-1]).T.ravel()[1::2], (1, 2)) / (k + 1),
    "branches": lambda z, k, p: jnp.where(z > 0, jnp.tanh(z), jax.nn.softplus(z)).clip(0.1, 0.4),
    "indexing": lambda z, k, p: z.at[k % 3].set(p["table"][k, 1] * z[0]) * p["table"][-1 - k],
    "unknown": lambda z, k, p: jnp.sort(z).cumsum() + jax.lax.fori_loop(0, 2, lambda _, a: a**2, z),
    "large": lambda z, k, p: jnp.sin(jnp.linspace(0, 1, 400)[:, None] * z).mean(axis=0),
    "constant": lambda z, k, p: jnp.ones(2) * (k // 2),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_scalar_interpreter_agrees_with_jax(name):
    function, rng, nodes, count = FUNCTIONS[name], np.random.default_rng(0), 4, 2
    z = rng.uniform(-1, 1, (3, 1, nodes, count)).astype(np.float32)
    shapes = {"matrix": (3, 3), "table": (nodes, 3)}
    p = {key: rng.normal(size=(*shape, 1, 1, count)) for key, shape in shapes.items()}

    @jax.jit
    def interpreted(z, k, p):
        found = scalars.evaluate(function, z, k, p), scalars.jacobian(function, z, k, p)
        return [scalars.stack(entries, (nodes, count), z.dtype) for entries in found]

    values, jacobians = map(np.asarray, interpreted(z, np.arange(nodes)[None, :, None], p))
    plain = jax.jit(lambda *point: (function(*point), jax.jacfwd(function)(*point).T))
    for k, lane in np.ndindex(nodes, count):
        value, jacobian = plain(z[:, 0, k, lane], k, {n: a[..., 0, 0, lane] for n, a in p.items()})
        assert values[..., k, lane] == pytest.approx(np.asarray(value), abs=1e-5)
        assert jacobians[..., k, lane] == pytest.approx(np.asarray(jacobian), abs=1e-5)


def in_lanes(function, matrices):
    result = jax.jit(function)(matrices.transpose(1, 2, 0)[:, :, None].astype(np.float32))
    return np.asarray(result)[:, :, 0].transpose(2, 0, 1)


def test_convexify_raises_only_the_negative_eigenvalues():
    rng = np.random.default_rng(0)
    vectors = np.linalg.qr(rng.normal(size=(20, 5, 5)))[0]
    values = rng.choice([-50, -1e-2, 0, 1e-2, 3, 50], (20, 1, 5))
    values[0] = abs(values[0])
    given, expected = ((vectors * v) @ vectors.swapaxes(1, 2) for v in (values, values.clip(0)))
    assert in_lanes(cost.convexify, given) == pytest.approx(expected, abs=1e-3)


def test_inverses():
    root = np.random.default_rng(0).normal(size=(8, 6, 6))
    matrices = root @ root.swapaxes(1, 2) + np.eye(6)
    expected, factor = np.linalg.inv(matrices), in_lanes(lanes.inverse_cholesky, matrices)
    assert in_lanes(lanes.inverse, matrices) == pytest.approx(expected, abs=1e-5)
    assert factor @ factor.swapaxes(1, 2) == pytest.approx(expected, abs=1e-5)
