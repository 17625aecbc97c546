"""JAX's arithmetic and reductions, in the graph's few operations."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ucenter_ros.solver.native import moves
from ucenter_ros.solver.native.arrays import Array, boxed, checked, combined, each
from ucenter_ros.solver.native.graph import BOOL, COMPARISONS, FUNCTIONS, Graph, Value

Join = Callable[[Value, Value], Value]


def maximum(graph: Graph, a: Value, b: Value) -> Value:
    """As in XLA, NaN wins."""
    return _extreme(graph, a, b, lambda a, b: graph.apply("lt", b, a))


def minimum(graph: Graph, a: Value, b: Value) -> Value:
    return _extreme(graph, a, b, lambda a, b: graph.apply("lt", a, b))


def _extreme(graph: Graph, a: Value, b: Value, beats: Join) -> Value:
    if b.op == "constant":
        a, b = b, a
    chosen = graph.select(beats(a, b), a, b)
    return graph.select(graph.apply("ne", a, a), a, chosen) if a.dtype.kind == "f" else chosen


def _number(graph: Graph, number: float, like: Value) -> Value:
    return graph.constant(number, like.dtype)


def _reciprocal(graph: Graph, a: Value) -> Value:
    return graph.apply("div", _number(graph, 1, a), a)


def _integer_pow(graph: Graph, a: Value, y: int) -> Value:
    if y <= 0:
        return _reciprocal(graph, _integer_pow(graph, a, -y)) if y else _number(graph, 1, a)
    half = _integer_pow(graph, a, y // 2)
    square = graph.apply("mul", half, half)
    return graph.apply("mul", square, a) if y % 2 else square


def _sign(graph: Graph, a: Value) -> Value:
    zero = _number(graph, 0, a)
    negative = graph.select(graph.apply("lt", a, zero), _number(graph, -1, a), a)
    return graph.select(graph.apply("lt", zero, a), _number(graph, 1, a), negative)


def _select_n(graph: Graph, which: Value, *cases: Value) -> Value:
    if which.dtype == BOOL:
        return graph.select(which, cases[-1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = graph.select(graph.apply("eq", which, _number(graph, number, which)), case, chosen)
    return chosen


def _logistic(graph: Graph, a: Value) -> Value:
    falling = graph.apply("exp", graph.apply("neg", a))
    return _reciprocal(graph, graph.apply("add", _number(graph, 1, a), falling))


def _plain(op: str) -> Callable[..., Value]:
    return lambda graph, *args, **_: graph.apply(op, *args)


_SAME = "add sub mul div rem neg abs sqrt floor ceil and or xor".split()  # noqa: SIM905
# Each takes the graph, the values, and the primitive's parameters.
ELEMENTWISE: dict[str, Callable[..., Value]] = {
    **{name: _plain(name) for name in (*_SAME, *COMPARISONS, *FUNCTIONS)},
    "add_any": _plain("add"),
    "clamp": lambda g, low, a, high: minimum(g, maximum(g, a, low), high),
    "convert_element_type": lambda g, a, new_dtype, **_: g.convert(a, checked(new_dtype)),
    "ge": lambda g, a, b: g.apply("le", b, a),
    "gt": lambda g, a, b: g.apply("lt", b, a),
    "integer_pow": _integer_pow,
    "is_finite": lambda g, a: g.apply("lt", g.apply("abs", a), _number(g, np.inf, a)),
    "logistic": lambda g, a, **_: _logistic(g, a),
    "max": maximum,
    "min": minimum,
    "not": lambda g, a: g.apply("xor", a, _number(g, -1, a)),
    "pow": lambda g, a, b: g.apply("pow", a, g.convert(b, a.dtype)),
    "rsqrt": lambda g, a, **_: _reciprocal(g, g.apply("sqrt", a)),
    "select_n": _select_n,
    "sign": _sign,
    "square": lambda g, a: g.apply("mul", a, a),
}


def reduced(array: Array, axes: Sequence[int], join: Join, start: Value) -> Array:
    """Without these axes. `start` must change nothing that it is joined to."""
    graph = array.graph
    for axis in sorted(axes, key=lambda axis: (axis == array.lanes, axis == array.nodes)):
        size, shape = array.shape[axis], moves.resized(array.shape, axis, 1)
        repeated = array.entries.shape[axis] == 1 and size <= graph.nodes and axis != array.lanes
        if axis == array.nodes or (repeated and size > graph.lanes and array.nodes is None):
            used = graph.within(array.offset, size)
            array = array.map(functools.partial(_over_nodes, graph, join, start, used))
            array = replace(array, shape=shape, nodes=None, offset=0)
        elif axis == array.lanes:
            array = array.map(functools.partial(_over_lanes, graph, join))
            array = replace(array, shape=shape, lanes=None)
        else:
            array = array.written_out(axis)
            rows = [array.entries.take([j], axis) for j in range(size)]
            entries = functools.reduce(functools.partial(each, join), rows or [boxed(start)])
            array = replace(
                array, entries=entries.reshape(entries.shape or [1] * len(shape)), shape=shape
            )
    return moves.squeezed(array, axes).tidy()


def _over_nodes(graph: Graph, join: Join, start: Value, used: Value, value: Value) -> Value:
    return start if value is start else graph.fold(join, start, value, used)


def _over_lanes(graph: Graph, join: Join, value: Value) -> Value:
    a, b = Value("any", (), value.dtype), Value("any", (), value.dtype)
    joined = join(a, b)
    if value.wide and joined.op in ("add", "and", "or") and set(joined.args) == {a, b}:
        return graph.make("across", (value,), value.dtype, joined.op, wide=False)
    return functools.reduce(join, (graph.lane(value, lane) for lane in range(graph.lanes)))


def reduction(name: str, array: Array, axes: Sequence[int], dtype: np.dtype) -> Array:
    """By one of "add", "mul", "max", "min", "and" and "or"."""
    start: Any = name in ("mul", "and", "min")
    if name in ("max", "min") and dtype != BOOL:
        ends = (
            (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        start = ends[name == "min"]
    join = functools.partial(ELEMENTWISE[name], array.graph)
    return reduced(array, axes, join, array.graph.constant(start, dtype))


def first_extreme(array: Array, axis: int, dtype: np.dtype, largest: bool) -> Array:
    """As `argmax` or `argmin`, for which NaN wins too."""
    graph, array = array.graph, array.written_out(axis)

    def place(values: np.ndarray) -> Value:
        best, where = values[0], graph.constant(0, dtype)
        for number, value in enumerate(values[1:], 1):
            wins = graph.apply("lt", *((best, value) if largest else (value, best)))
            first_nan = graph.apply(
                "and", graph.apply("ne", value, value), graph.apply("eq", best, best)
            )
            wins = graph.apply("or", wins, first_nan)
            best, where = (
                graph.select(wins, value, best),
                graph.select(wins, graph.constant(number, dtype), where),
            )
        return where

    rows = np.moveaxis(array.entries, axis, -1)
    places = boxed([place(row) for row in rows.reshape(-1, rows.shape[-1])])
    entries = np.expand_dims(places.reshape(rows.shape[:-1]), axis)
    found = replace(array, entries=entries, shape=moves.resized(array.shape, axis, 1))
    return moves.squeezed(found, [axis]).tidy()


def dot(a: Array, b: Array, dimension_numbers: Any, dtype: np.dtype) -> Array:
    """As `lax.dot_general`."""
    graph, (summed, shared) = a.graph, dimension_numbers
    sides, owns = [], []
    for array, lead, last in zip((a, b), shared, summed, strict=True):
        owns.append([axis for axis in range(len(array.shape)) if axis not in (*lead, *last)])
        sides.append(moves.transposed(array, [*lead, *owns[-1], *last]))
    left = len(shared[0]) + len(owns[0])
    shape = (*sides[0].shape[:left], *sides[1].shape[len(shared[0]) :])
    kept, axes = left + len(owns[1]), range(len(shape))
    first = moves.broadcast(sides[0], shape, [*axes[:left], *axes[kept:]])
    second = moves.broadcast(sides[1], shape, [*axes[: len(shared[0])], *axes[left:]])

    def times(a: Value, b: Value) -> Value:
        return graph.apply("mul", graph.convert(a, dtype), graph.convert(b, dtype))

    return reduction("add", combined(times, first, second), axes[kept:], dtype)
