"""A kernel must give what XLA gives, whichever axes it takes for the nodes and the lanes."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.native import arithmetic, as_kernel

# Entries, nodes and lanes. Equal sizes make the kernel guess its axes wrongly.
SHAPES = [(3, 7, 4), (3, 7, 1), (6, 7, 6), (6, 6, 6)]


def node_numbers(a):
    return jnp.arange(a.shape[1])


def sweep(a, b, reverse):
    def step(x, row):
        x = 0.5 * x[::-1] + row[0] * row[1]
        return x, x - row[1]

    last, rows = lax.scan(step, a[:, 0], (a.swapaxes(0, 1), b.swapaxes(0, 1)), reverse=reverse)
    return rows.swapaxes(0, 1) + last[:, None]


def diffuse(a, b):
    """Its state is read at other nodes, and so must not be overwritten in place."""

    def turn(loop):
        count, x, y = loop
        return count + 1, (jnp.roll(x, 1, axis=1) + y) / 2, x + b * x.max(axis=1, keepdims=True) / 9

    turns = 2 + (b[0, 0, 0] > 0)
    return lax.while_loop(lambda loop: loop[0] < turns, turn, (0, a, b))[1]


def nested(a, b):
    def turn(_, x):
        x = lax.cond(x.sum() > b.sum(), lambda: sweep(x, b, False) / 3, lambda: x + abs(b))
        return x.at[:, 1:].add(-x[:, :-1] / 4)

    return lax.fori_loop(0, 5, turn, a)


# Each makes an array of the same shape from two.
OPERATIONS = {
    "arithmetic": lambda a, b: a * b - a / (2 + b**2) + abs(a) ** 3 / 9 + jnp.sign(b),
    "functions": lambda a, b: jnp.sin(a) * jnp.tanh(b) + jnp.arctan2(a, b) + jax.nn.sigmoid(a),
    "roots": lambda a, b: lax.rsqrt(1 + a * a) + (1 + abs(b)) ** 0.3 + jnp.log1p(b * b),
    "custom": lambda a, b: jax.nn.softplus(a) + jax.nn.relu(b) + jnp.logaddexp(a, b) / 3,
    "logic": lambda a, b: jnp.where((a > b) & ~(a < -1) | (b == a), jnp.clip(a, -0.5, b), 0),
    "integers": lambda a, b: a + (node_numbers(a)[:, None] - 3) // 2 % 3,
    "shift": lambda a, b: jnp.concatenate([a[:, 2:], b[:, :2]], axis=1),
    "pad": lambda a, b: jnp.pad(a[1:, 1:] * b[:-1, :-1], ((1, 0), (0, 1), (0, 0))),
    "empty": lambda a, b: jnp.concatenate([a[None, :0].reshape(0, *a.shape[1:]), b]) + a[:0].sum(0),
    "stride": lambda a, b: a.at[:, ::2].set(b[:, ::-1][:, ::2]),
    "update": lambda a, b: a.at[1:, 2:5].multiply(b[:-1, 1:4]).at[:, -1].add(b[:, 0]),
    "scatter": lambda a, b: a.at[np.array([2, 0, 2, 99])].add(b[np.array([0, 1, 1, 2])]),
    "gather": lambda a, b: a[:, (3 * node_numbers(a)) % 5] + b[::-1],
    "fill": lambda a, b: jnp.take(a, node_numbers(a) + 2, axis=1, fill_value=0.5),
    "pick": lambda a, b: a + b[b[:, 0, 0].argmax()] + a[:, b[0, :, 0].argmin(), None],
    "sums": lambda a, b: a - a[:, 1:].mean(axis=1, keepdims=True) + b.mean(axis=2, keepdims=True),
    "extremes": lambda a, b: a.min(axis=(0, 2), keepdims=True) + b * lanes.largest(a) / 3,
    "any": lambda a, b: a + (a > 1).any(axis=2, keepdims=True) - (b > -1).all(axis=1)[:, None],
    "matrix": lambda a, b: jnp.einsum("ikl,jkl,jml->iml", a, b, b) / 20,
    "reshape": lambda a, b: a.T.reshape(a.shape) + b,
    "forward": lambda a, b: sweep(a, b, False),
    "backward": lambda a, b: sweep(a, b, True),
    "diffuse": diffuse,
    "nested": nested,
}


def kernel(function, shape):
    return jax.jit(lambda a, b: as_kernel(lambda: function(a, b), *shape[1:]))


def operands(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(2, *shape)).astype(np.float32)


def assert_same(function, shape, *arrays, native=True):
    lowered = kernel(function, shape).lower(*arrays)
    assert ("custom_call @ucenter_" in lowered.as_text()) == native
    found, expected = lowered.compile()(*arrays), jax.jit(function)(*arrays)
    for path, ours in jax.tree.leaves_with_path(found):
        theirs = dict(jax.tree.leaves_with_path(expected))[path]
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4, err_msg=str(path))


@pytest.mark.parametrize("shape", SHAPES)
def test_each_operation(shape):
    def every(a, b):
        return {name: operation(a, b) for name, operation in OPERATIONS.items()}

    assert_same(every, shape, *operands(shape))


@pytest.mark.parametrize("seed", range(int(os.environ.get("UCENTER_TEST_PROGRAMS", 4))))
def test_random_programs(seed):
    rng, shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    steps = [(rng.choice(list(OPERATIONS)), *rng.integers(2 + n, size=2)) for n in range(8)]

    def program(*values):
        values = list(values)
        for name, first, second in steps:
            result = OPERATIONS[name](values[first], values[second])
            values.append(result / (1 + abs(result) / 2) + values[len(values) % 2] / 7)
        return values[-3:], values[-1][:, 1:], values[-2][0, -1] > 0

    assert_same(program, shape, *operands(shape, seed))


def test_nan_is_passed_on_as_by_xla():
    a, b = operands(SHAPES[0])
    a[1, 2, 3], b[0, 4, 1] = np.nan, np.inf

    def function(a, b):
        picked = jnp.maximum(a, b), jnp.minimum(b, a), jnp.clip(a, 0, 1), jnp.sign(a)
        return picked, lanes.largest(a), jnp.isfinite(a + b), a.argmax(axis=0), b.astype(int)

    assert_same(function, SHAPES[0], a, b)


def test_what_a_kernel_cannot_do_is_left_to_xla():
    assert_same(lambda a, b: jnp.sort(a) + b, SHAPES[0], *operands(SHAPES[0]), native=False)


def test_a_failure_to_translate_only_costs_speed(monkeypatch, caplog):
    monkeypatch.setitem(arithmetic.ELEMENTWISE, "add", lambda graph, a, b, new_parameter: None)
    assert_same(jnp.add, SHAPES[0], *operands(SHAPES[0]), native=False)
    assert "XLA compiles" in caplog.text and "new_parameter" in caplog.text


def test_the_variable_turns_kernels_off(monkeypatch):
    monkeypatch.setenv("UCENTER_NATIVE", "0")
    assert_same(jnp.add, SHAPES[0], *operands(SHAPES[0]), native=False)


def test_a_print_is_not_lost(capsys):
    def function(a, b):
        jax.debug.print("the largest is {}", a.max().astype(int))
        return a + b

    kernel(function, SHAPES[0])(*np.full((2, *SHAPES[0]), 7.0, np.float32))
    jax.effects_barrier()
    assert "the largest is 7" in capsys.readouterr().out


def test_an_exported_program_needs_no_kernel():
    a, b = operands(SHAPES[0])
    exported = jax.export.export(kernel(jnp.add, SHAPES[0]))(a, b)
    assert "custom_call" not in exported.mlir_module()
    np.testing.assert_array_equal(exported.call(a, b), a + b)


def test_under_vmap_and_jvp():
    function, (a, b) = OPERATIONS["forward"], operands(SHAPES[0])
    for transformed in (
        lambda f: jax.vmap(f, (0, None))(np.stack([a, b]), b),
        lambda f: jax.jvp(f, (a, b), (b, a))[1],
    ):
        found = transformed(kernel(function, SHAPES[0]))
        np.testing.assert_allclose(found, transformed(function), atol=1e-5)
