"""From a traced JAX function to the graph, one primitive at a time."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from ucenter_ros.solver.native import arithmetic, arrays, indexing, loops, moves
from ucenter_ros.solver.native.arithmetic import ELEMENTWISE
from ucenter_ros.solver.native.arrays import Array, boxed, combined
from ucenter_ros.solver.native.graph import Graph, Unsupported, Value

_CALLS = ("pjit", "jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")
_UNCHANGED = ("copy", "copy_p", "device_put", "stop_gradient", "optimization_barrier")
_JOINS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}


def run(graph: Graph, program: Any, arguments: Sequence[Array]) -> list[Array]:
    """The results of a jaxpr."""
    jaxpr = getattr(program, "jaxpr", program)
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, known in zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True):
        values[variable] = arrays.constant(graph, np.asarray(known, variable.aval.dtype))

    def read(atom: Any) -> Array:
        if isinstance(atom, Literal):
            kind: Any = atom.aval
            return arrays.constant(graph, np.asarray(atom.val, arrays.checked(kind.dtype)))
        return values[atom]

    for equation in jaxpr.eqns:
        shapes = [variable.aval.shape for variable in equation.outvars]
        if all(0 in shape for shape in shapes):
            results = [Array(graph, np.empty(shape, object), shape) for shape in shapes]
        else:
            results = _apply(graph, equation, [read(atom) for atom in equation.invars])
            results = results if equation.primitive.multiple_results else [results]
        for variable, result in zip(equation.outvars, results, strict=True):
            assert result.shape == variable.aval.shape, equation
            values[variable] = result
    return [read(atom) for atom in jaxpr.outvars]


def _apply(graph: Graph, equation: Any, inputs: list[Array]) -> Any:
    name, params = equation.primitive.name, equation.params
    if name in ELEMENTWISE:
        return combined(functools.partial(ELEMENTWISE[name], graph, **params), *inputs)
    if name in _MOVES:
        return _MOVES[name](*inputs, **params)
    if name in _CALLS:
        return run(graph, params.get("jaxpr") or params["call_jaxpr"], inputs)
    if name == "call_hi_primitive":  # newer JAX's name for a function that it expands later
        expand = functools.partial(equation.primitive.to_lojax, **params)
        shapes = [
            jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.invars
        ]
        return run(graph, jax.make_jaxpr(expand)(*shapes), inputs)
    if name in _UNCHANGED:
        return inputs if equation.primitive.multiple_results else inputs[0]
    if name in _OTHERS:
        dtype = arrays.checked(equation.outvars[0].aval.dtype)
        return _OTHERS[name](graph, inputs, dtype, params)
    raise Unsupported(f"it uses {name}")


def _slice(a: Array, start_indices: Any, limit_indices: Any, strides: Any) -> Array:
    steps = strides or [1] * len(a.shape)
    for axis, places in enumerate(map(range, start_indices, limit_indices, steps)):
        a = moves.part(a, axis, places)
    return a


def _split(a: Array, sizes: Sequence[int], axis: int) -> list[Array]:
    ends = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    return [moves.part(a, axis, range(*pair)) for pair in ends]


def _stack(*parts: Array, axis: int) -> Array:
    shape = (*parts[0].shape[:axis], 1, *parts[0].shape[axis:])
    return moves.joined([moves.reshaped(part, shape) for part in parts], axis)


def _reverse(a: Array, dimensions: Sequence[int]) -> Array:
    for axis in dimensions:
        a = moves.part(a, axis, range(a.shape[axis])[::-1])
    return a


def _tile(a: Array, reps: Sequence[int]) -> Array:
    for axis, count in enumerate(reps):
        a = moves.joined([a] * count, axis)
    return a


def _update(a: Array, update: Array, *starts: Array) -> Array:
    places = indexing.known([start.only for start in starts], a.shape, update.shape)
    return moves.updated(a, update, places)


def _scatter(name: str) -> Callable[..., Array]:
    def join(old: Array, new: Array) -> Array:
        return combined(functools.partial(ELEMENTWISE[name], old.graph), old, new)

    return functools.partial(indexing.scatter, join)


_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": lambda a, shape, broadcast_dimensions, **_: moves.broadcast(
        a, shape, broadcast_dimensions
    ),
    "concatenate": lambda *parts, dimension: moves.joined(parts, dimension),
    "dynamic_slice": lambda a, *starts, slice_sizes: indexing.sliced(
        a, [start.only for start in starts], slice_sizes
    ).tidy(),
    "dynamic_update_slice": _update,
    "gather": indexing.gather,
    "pad": lambda a, filler, padding_config: moves.padded(a, filler, padding_config),
    "reshape": lambda a, new_sizes, dimensions, **_: moves.reshaped(
        moves.transposed(a, dimensions) if dimensions else a, new_sizes
    ),
    "rev": _reverse,
    "scatter": functools.partial(indexing.scatter, lambda old, new: new),
    **{f"scatter-{name}": _scatter(name) for name in ("add", "sub", "mul", "max", "min")},
    "slice": _slice,
    "split": _split,
    "squeeze": lambda a, dimensions: moves.squeezed(a, dimensions),
    "stack": _stack,
    "tile": _tile,
    "transpose": lambda a, permutation: moves.transposed(a, permutation),
    "unstack": lambda a, axis: [
        moves.squeezed(part, [axis]) for part in _split(a, [1] * a.shape[axis], axis)
    ],
}


def _iota(graph: Graph, inputs: list[Array], dtype: np.dtype, params: Any) -> Array:
    shape, axis = params["shape"], params["dimension"]
    if arrays.may_be_nodes(graph, shape[axis]):
        numbers = Array(graph, boxed([graph.convert(graph.node, dtype)]), (shape[axis],), nodes=0)
    else:
        numbers = arrays.constant(graph, np.arange(shape[axis], dtype=dtype))
    return moves.broadcast(numbers, shape, [axis])


def _reduce(graph: Graph, inputs: list[Array], dtype: np.dtype, params: Any) -> list[Array]:
    if len(inputs) != 2:
        raise Unsupported("it reduces several arrays together")
    jaxpr = getattr(params["jaxpr"], "jaxpr", params["jaxpr"])

    # This runs for every term of every product, so it does without arrays.
    def join(*pair: Value) -> Value:
        values = dict(zip(jaxpr.invars, pair, strict=True))
        for equation in jaxpr.eqns:
            if equation.primitive.name not in ELEMENTWISE or any(
                isinstance(atom, Literal) for atom in equation.invars
            ):
                return run(graph, params["jaxpr"], [Array(graph, boxed(v), ()) for v in pair])[
                    0
                ].only
            rule, args = ELEMENTWISE[equation.primitive.name], map(values.get, equation.invars)
            values[equation.outvars[0]] = rule(graph, *args, **equation.params)
        return values[jaxpr.outvars[0]]

    return [arithmetic.reduced(inputs[0], params["dimensions"], join, inputs[1].only)]


def _reduction(name: str) -> Callable[..., Array]:
    return lambda graph, inputs, dtype, params: arithmetic.reduction(
        name, inputs[0], params["axes"], dtype
    )


def _first_extreme(largest: bool) -> Callable[..., Array]:
    return lambda graph, inputs, dtype, params: arithmetic.first_extreme(
        inputs[0], params["axes"][0], dtype, largest
    )


def _bound(graph: Graph, program: Any, fixed: Sequence[Array]) -> loops.Body:
    return lambda rest: run(graph, program, [*fixed, *rest])


def _scan(graph: Graph, inputs: list[Array], dtype: np.dtype, params: Any) -> list[Array]:
    if "num_consts" in params:  # JAX names them differently from release to release
        fixed, carried = params["num_consts"], params["num_carry"]
    else:
        fixed, carried, _ = map(len, params["ft_in"].unpack())
    body, rest = _bound(graph, params["jaxpr"], inputs[:fixed]), inputs[fixed:]
    carry, xs = rest[:carried], rest[carried:]
    return loops.scan(graph, body, carry, xs, params["length"], params["reverse"])


def _while(graph: Graph, inputs: list[Array], dtype: np.dtype, params: Any) -> list[Array]:
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    going = _bound(graph, params["cond_jaxpr"], inputs[:first])
    body = _bound(graph, params["body_jaxpr"], inputs[first:second])
    return loops.while_loop(graph, going, body, inputs[second:])


def _platform_index(graph: Graph, inputs: list[Array], dtype: np.dtype, params: Any) -> Array:
    """Which branch of `lax.platform_dependent` is the CPU's. The default comes last."""
    listed = params["platforms"]
    fitting = (n for n, names in enumerate(listed) if names is None or "cpu" in names)
    return arrays.constant(graph, np.array(next(fitting, len(listed)), dtype))


def _cond(graph: Graph, inputs: list[Array], dtype: np.dtype, params: Any) -> list[Array]:
    which, programs = inputs[0].only, params["branches"]
    if which.op == "constant":
        return run(graph, programs[np.clip(which.detail, 0, len(programs) - 1)], inputs[1:])
    results = run(graph, programs[0], inputs[1:])
    for number, program in enumerate(programs[1:], 1):
        reached = graph.apply("le", graph.constant(number, which.dtype), which)
        results = loops.branch(reached, run(graph, program, inputs[1:]), results)
    return results


_OTHERS: dict[str, Callable[[Graph, list[Array], np.dtype, Any], Any]] = {
    **{f"reduce_{name}": _reduction(join) for name, join in _JOINS.items()},
    "argmax": _first_extreme(True),
    "argmin": _first_extreme(False),
    "cond": _cond,
    "dot_general": lambda graph, inputs, dtype, params: arithmetic.dot(
        inputs[0], inputs[1], params["dimension_numbers"], dtype
    ),
    "iota": _iota,
    "platform_index": _platform_index,
    "reduce": _reduce,
    "scan": _scan,
    "while": _while,
}
