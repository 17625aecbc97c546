"""`scan`, `while` and `cond`, as the graph's loops and branches."""

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ucenter_ros.solver.native import moves
from ucenter_ros.solver.native.arrays import Array, agreed, each, entries_shape, guessed
from ucenter_ros.solver.native.graph import Branch, Graph, Loop, Unsupported, Value, VaryingPlace

Body = Callable[[Sequence[Array]], list[Array]]
_SHORT = 4  # turns, up to which a loop is written out: RK4's stages keep their zeros that way


def scan(
    graph: Graph, body: Body, carry: Sequence[Array], xs: Sequence[Array], length: int,
    reverse: bool,
) -> list[Array]:  # fmt: skip
    """The last carry, and then the stacked results."""
    nested = any(x.nodes not in (None, 0) for x in xs) or (xs and length > graph.nodes)
    if length > _SHORT and not nested:
        with suppress(VaryingPlace):
            return _as_loop(graph, body, carry, xs, length, reverse)
    return _written_out(body, carry, xs, length, reverse)


def _as_loop(
    graph: Graph, body: Body, carry: Sequence[Array], xs: Sequence[Array], length: int,
    reverse: bool,
) -> list[Array]:  # fmt: skip
    over_nodes = any(x.nodes == 0 for x in xs)
    xs = [x.arranged(0, None if x.lanes == 0 else x.lanes, x.offset) for x in xs]
    with graph.loop(over_nodes) as loop:
        turn = graph.carry(loop, graph.constant(0))
        loop.going = graph.apply("lt", turn, graph.constant(length))
        loop.row = graph.apply("sub", graph.constant(length - 1), turn) if reverse else turn
        loop.following.append(graph.plus(turn, 1))
        state = [_carried(loop, array) for array in carry]
        results = body([*state, *(_row(x, loop.row) for x in xs)])
        _follow(loop, state, results)
        ys = [y.arranged(None, y.lanes) for y in results[len(state) :]]
    if ys and length > graph.nodes:
        raise Unsupported("a loop has more results than there are nodes")
    ys = [moves.broadcast(y, (length, *y.shape), range(1, len(y.shape) + 1)) for y in ys]
    collect = functools.partial(graph.collect, loop)
    return [array.map(graph.last) for array in state] + [
        replace(y.map(functools.cache(collect)), nodes=0).tidy() for y in ys
    ]


def _written_out(
    body: Body, carry: Sequence[Array], xs: Sequence[Array], length: int, reverse: bool
) -> list[Array]:
    if not length:
        raise Unsupported("a loop has no turns")
    rows = {}
    for turn in reversed(range(length)) if reverse else range(length):
        own = [moves.squeezed(moves.part(x, 0, range(turn, turn + 1)), [0]) for x in xs]
        results = body([*carry, *own])
        carry = results[: len(carry)]
        rows[turn] = [moves.reshaped(y, (1, *y.shape)) for y in results[len(carry) :]]
    columns = zip(*(rows[turn] for turn in range(length)), strict=True)
    return [*carry, *(moves.joined(column, 0) for column in columns)]


def _row(x: Array, row: Value) -> Array:
    graph = x.graph
    node = graph.plus(row, x.offset)
    picked = x.map(lambda entry: graph.at(entry, node))
    return moves.squeezed(replace(picked, shape=(1, *x.shape[1:]), nodes=None, offset=0), [0])


def while_loop(graph: Graph, going: Body, body: Body, carry: Sequence[Array]) -> list[Array]:
    with graph.loop() as loop:
        state = [_carried(loop, array) for array in carry]
        (condition,) = going(state)
        if condition.shape:
            raise Unsupported("a loop under vmap ends at different times")
        loop.going = condition.only
        _follow(loop, state, body(state))
    return [array.map(graph.last) for array in state]


def _carried(loop: Loop, first: Array) -> Array:
    """A state that may differ at every place, whatever it begins as."""
    graph, (nodes, lanes) = first.graph, guessed(first.graph, first.shape)
    nodes = nodes if first.nodes is None else first.nodes
    lanes = lanes if first.lanes is None else first.lanes
    nodes = None if nodes == lanes else nodes
    first = first.arranged(nodes, lanes, first.offset)
    entries = np.broadcast_to(first.entries, entries_shape(first.shape, nodes, lanes))
    carry = functools.partial(graph.carry, loop, wide=lanes is not None, along=nodes is not None)
    return replace(first, entries=each(carry, np.ascontiguousarray(entries).reshape(entries.shape)))


def _follow(loop: Loop, state: Sequence[Array], results: Sequence[Array]) -> None:
    for old, new in zip(state, results, strict=False):
        loop.following += np.broadcast_to(new.like(old).entries, old.entries.shape).flat


def branch(condition: Value, yes: Sequence[Array], no: Sequence[Array]) -> list[Array]:
    """One list of arrays or the other."""
    choice, results = Branch(condition, [], []), []
    for pair in zip(yes, no, strict=True):
        axes, graph = agreed(pair), pair[0].graph
        sides = [array.arranged(*axes).entries for array in pair]
        entries = each(functools.partial(graph.either, choice), *sides)
        results.append(Array(graph, entries, pair[0].shape, *axes).tidy())
    return results
