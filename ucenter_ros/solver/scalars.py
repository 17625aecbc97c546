"""Evaluate a user's function one scalar at a time, each scalar being an array over the batch.

`vmap` would put the batch first and keep every structural zero of a Jacobian. This interpreter
keeps the batch last, where the CPU's vector units want it, and drops the zeros, which also tells
the solver which entries of a Jacobian or Hessian exist. Any operation that it does not know, or
that is large, goes through `vmap` after all, so every JAX function gives the right answer.

A value is one of three things: a NumPy array of objects (floats and batch arrays) if it depends on
the point; a numeric NumPy array if it is constant; or else a JAX array with the batch axes last.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal

from ucenter_ros.solver.lanes import mapped

BATCH = 3  # axes: one that is the caller's, nodes and lanes
_MOST_SCALARS = 300  # in one operation; more would take long to compile
_MOST_DATA = 20  # the same, for an operation that does not depend on the point

Point = Array | Sequence[Array]

_ELEMENTWISE = """abs acos and asin atan atan2 cbrt cos cosh eq exp expm1 ge gt integer_pow
is_finite le log log1p logistic lt max min ne not or pow rsqrt sign sin sinh sqrt square tan
tanh""".split()  # noqa: SIM905
_CALLS = ("pjit", "jit", "closed_call", "custom_jvp_call", "custom_vjp_call")


def evaluate(function: Callable[..., Any], point: Point, *data: Any) -> np.ndarray:
    """The entries of function(point, *data). The data's arrays have all three batch axes."""
    return _trace(function, [_listed(point)], data, point[0].dtype)


def given(function: Callable[..., Any], *data: Any) -> np.ndarray:
    """The entries of function(*data)."""
    return _trace(function, [], data, None)


def jacobian(function: Callable[..., Any], point: Point, *data: Any) -> np.ndarray:
    """The entries of the derivative by the point, whose axis comes first."""

    def derivative(z: Array, basis: Array, *data: Any) -> Array:
        return jax.vmap(lambda t: jax.jvp(lambda z: function(z, *data), (z,), (t,))[1])(basis)

    basis = np.eye(len(point)).astype(object)
    return _trace(derivative, [_listed(point), basis], data, point[0].dtype)


def is_zero(entry: Any) -> bool:
    """Whether an entry is zero wherever it is evaluated."""
    return _is_constant(entry) and entry == 0


def stack(entries: np.ndarray, batch: Sequence[int] | None, dtype: Any) -> Array:
    """The entries as one array, with these batch axes last, or else the smallest that hold them."""
    if all(map(_is_constant, entries.flat)) and batch is None:
        return jnp.asarray(entries.astype(dtype).reshape(*entries.shape, *[1] * BATCH))
    if batch is None:
        batch = jnp.broadcast_shapes((1,) * BATCH, *map(jnp.shape, entries.flat))
    full = (1,) * (BATCH - len(batch)) + tuple(batch)
    rows = [jnp.broadcast_to(jnp.asarray(entry, dtype), (1, *full)) for entry in entries.flat]
    return jax.lax.concatenate(rows, 0).reshape(*entries.shape, *batch)


def _listed(point: Point) -> np.ndarray:
    entries = np.empty(len(point), object)
    for index in range(len(point)):
        entries[index] = point[index]
    return entries


def _entries(value: Any, rank: int) -> np.ndarray:
    """A JAX array's first `rank` axes, or all of a NumPy array, as an array of objects."""
    if isinstance(value, np.ndarray):
        return value.astype(object)
    entries = np.empty(value.shape[:rank], object)
    for index in np.ndindex(entries.shape):
        entries[index] = value[index]
    return entries


def _trace(function: Callable[..., Any], live: list[np.ndarray], data: Any, dtype: Any) -> Any:
    shapes = [jax.ShapeDtypeStruct(entries.shape, dtype) for entries in live]
    shapes += jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[:-BATCH], a.dtype), list(data))
    program = jax.make_jaxpr(function)(*shapes)
    (result,) = _run(program, live + jax.tree.leaves(data))
    return _entries(result, program.out_avals[0].ndim)


def _run(program: Any, arguments: list[Any]) -> list[Any]:
    jaxpr = program.jaxpr
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, value in zip(jaxpr.constvars, program.consts, strict=True):
        traced = isinstance(value, jax.core.Tracer)
        values[variable] = value[(..., *[None] * BATCH)] if traced else np.asarray(value)

    def read(atom: Any) -> Any:
        kind: Any = atom.aval
        return np.asarray(atom.val, kind.dtype) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        results = _apply(equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(equation: Any, inputs: list[Any]) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return _run(params.get("jaxpr") or params["call_jaxpr"], inputs)
    listed = [value for value in inputs if isinstance(value, np.ndarray)]
    live = any(value.dtype == object for value in listed)
    if name in _MOVES and not live and len(listed) == len(inputs):
        return _as_list(_MOVES[name](*inputs, **params), inputs[0].dtype)
    known = name in _MOVES or name in _ARITHMETIC or name in _ELEMENTWISE
    if known and _work(equation, inputs) <= (_MOST_SCALARS if live else _MOST_DATA):
        ranks = [atom.aval.ndim for atom in equation.invars]
        entries = list(map(_entries, inputs, ranks))
        if name in _ELEMENTWISE:
            return _as_list(_each(functools.partial(_bind, equation), *entries), object)
        return _as_list({**_MOVES, **_ARITHMETIC}[name](*entries, **params), object)
    dense = [_dense(value, atom.aval) for value, atom in zip(inputs, equation.invars, strict=True)]
    if name == "dynamic_slice" and (rows := _row_by_node(*dense, **params)) is not None:
        return [rows]
    results = mapped(functools.partial(equation.primitive.bind, **params), BATCH)(*dense)
    return list(results) if equation.primitive.multiple_results else [results]


def _as_list(result: Any, dtype: Any) -> list[np.ndarray]:
    """One result or several, each as an array even where NumPy made it a scalar."""
    if isinstance(result, list):
        return [part for each in result for part in _as_list(each, dtype)]
    if isinstance(result, np.ndarray):
        return [result]
    boxed = np.empty((), dtype)
    boxed[()] = result
    return [boxed]


def _work(equation: Any, inputs: list[Any]) -> int:
    """Roughly how many scalar operations an equation would become."""
    sizes = [
        sum(not is_zero(entry) for entry in value.flat)
        if isinstance(value, np.ndarray)
        else math.prod(value.shape[:-BATCH])
        for value in inputs
    ]
    if equation.primitive.name == "dot_general":
        (summed, _), (shared, _) = equation.params["dimension_numbers"]
        return math.prod(sizes) // math.prod(inputs[0].shape[axis] for axis in (*summed, *shared))
    return max(sizes)


def _dense(value: Any, aval: Any) -> Array:
    return stack(value, None, aval.dtype) if isinstance(value, np.ndarray) else value


def _row_by_node(table: Array, row: Array, *_: Array, slice_sizes: Sequence[int]) -> Array | None:
    """`table[k]`, if that is what this slice is. Through `vmap`, the lanes would come first."""
    whole_row = tuple(slice_sizes) == (1, *table.shape[1:-BATCH])
    if not whole_row or table.shape[-BATCH:-1] != (1, 1) or row.size != row.shape[1]:
        return None
    rows = jnp.take(table[..., 0, :], row.ravel(), axis=0, mode="clip")
    return jnp.moveaxis(rows, 0, -2)[None]


def _bind(equation: Any, *scalars: Any) -> Array:
    dtypes = [atom.aval.dtype for atom in equation.invars]
    arrays = jnp.broadcast_arrays(*map(jnp.asarray, scalars, dtypes))
    return equation.primitive.bind(*arrays, **equation.params)


def _is_constant(entry: Any) -> bool:
    return isinstance(entry, int | float)


def _each(function: Callable[..., Any], *operands: np.ndarray) -> np.ndarray:
    operands = tuple(np.broadcast_arrays(*operands))
    result = np.empty(operands[0].shape, object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(operand[index] for operand in operands))
    return result


def _add(a: Any, b: Any) -> Any:
    return b if is_zero(a) else a if is_zero(b) else a + b


def _subtract(a: Any, b: Any) -> Any:
    return a if is_zero(b) else -b if is_zero(a) else a - b


def _multiply(a: Any, b: Any) -> Any:
    for one, other in ((a, b), (b, a)):
        if _is_constant(one) and one in (0, 1):
            return other if one else one
    return a * b


def _divide(a: Any, b: Any) -> Any:
    if is_zero(a):
        return a
    return jnp.divide(a, b) if jnp.result_type(a, b).kind == "f" else jax.lax.div(a, b)


def _select(which: Any, *cases: Any) -> Any:
    if all(map(is_zero, cases)):
        return cases[0]
    return functools.reduce(
        lambda out, j: jnp.where(which == j, cases[j], out), range(1, len(cases)), cases[0]
    )


def _convert(a: np.ndarray, new_dtype: Any, **_: Any) -> np.ndarray:
    def convert(entry: Any) -> Any:
        return np.array(entry, new_dtype).item() if _is_constant(entry) else entry.astype(new_dtype)

    return _each(convert, a)


def _sum(a: np.ndarray, axes: Sequence[int], **_: Any) -> np.ndarray:
    a = np.moveaxis(a, axes, range(len(axes)))
    result = np.full(a.shape[len(axes) :], 0, object)
    for index in np.ndindex(a.shape[: len(axes)]):
        result = _each(_add, result, a[(*index, ...)])
    return result


def _dot(a: np.ndarray, b: np.ndarray, dimension_numbers: Any, **_: Any) -> np.ndarray:
    (a_summed, b_summed), (a_shared, b_shared) = dimension_numbers
    lead = len(a_summed) + len(a_shared)
    a = np.moveaxis(a, (*a_summed, *a_shared), range(lead))
    b = np.moveaxis(b, (*b_summed, *b_shared), range(lead))
    left = np.expand_dims(a, tuple(range(a.ndim, a.ndim + b.ndim - lead)))
    right = np.expand_dims(b, tuple(range(lead, a.ndim)))
    return _sum(_each(_multiply, left, right), range(len(a_summed)))


def _broadcast(a: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    added = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(a, added), shape)


def _slice(a: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    index: Any = (*map(slice, start_indices, limit_indices, strides or [1] * a.ndim), ...)
    return a[index]


def _pad(a: np.ndarray, filler: np.ndarray, padding_config: Any, **_: Any) -> np.ndarray:
    for axis, (before, after, inside) in enumerate(padding_config):
        places = before + (inside + 1) * np.arange(a.shape[axis])
        size = before + after + a.shape[axis] + inside * max(a.shape[axis] - 1, 0)
        kept = (places >= 0) & (places < size)
        a = np.moveaxis(a, axis, 0)
        padded = np.broadcast_to(filler, (size, *a.shape[1:])).copy()
        padded[places[kept]] = a[kept]
        a = np.moveaxis(padded, 0, axis)
    return a


_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension, **_: np.concatenate(parts, dimension),
    "copy": lambda a, **_: a,
    "pad": _pad,
    "reshape": lambda a, new_sizes, dimensions, **_: a.transpose(
        dimensions or range(a.ndim)
    ).reshape(new_sizes),
    "rev": lambda a, dimensions, **_: np.flip(a, dimensions),
    "slice": _slice,
    "split": lambda a, sizes, axis, **_: np.split(a, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda a, dimensions, **_: a.squeeze(dimensions),
    "stack": lambda *parts, axis, **_: np.stack(parts, axis),
    "stop_gradient": lambda a, **_: a,
    "transpose": lambda a, permutation, **_: a.transpose(permutation),
    "unstack": lambda a, axis, **_: list(np.moveaxis(a, axis, 0)),
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: _each(_add, a, b),
    "add_any": lambda a, b, **_: _each(_add, a, b),
    "convert_element_type": _convert,
    "div": lambda a, b, **_: _each(_divide, a, b),
    "dot_general": _dot,
    "mul": lambda a, b, **_: _each(_multiply, a, b),
    "neg": lambda a, **_: _each(lambda entry: -entry, a),
    "reduce_sum": _sum,
    "select_n": lambda *operands, **_: _each(_select, *operands),
    "sub": lambda a, b, **_: _each(_subtract, a, b),
}
