"""Slices, gathers and scatters, whose places may be known only when the kernel runs."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jax import lax

from ucenter_ros.solver.native import moves
from ucenter_ros.solver.native.arithmetic import maximum, minimum
from ucenter_ros.solver.native.arrays import Array, boxed, each, may_be_nodes
from ucenter_ros.solver.native.graph import INDEX, Graph, Unsupported, Value, VaryingPlace


def sliced(array: Array, starts: Sequence[Value], sizes: Sequence[int]) -> Array:
    """As `lax.dynamic_slice`. Starts that vary by node or lane make the entries vary so too."""
    graph, varying = array.graph, []
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        start = _clipped(graph, start, array.shape[axis] - size)
        if start.op == "constant":
            array = moves.part(array, axis, range(start.detail, start.detail + size))
        else:
            varying.append((axis, start, size))
    # The array's own nodes and lanes must be gone before a start brings others.
    for axis, start, size in sorted(varying, key=lambda each_: each_[0] != array.nodes):
        array = _part_at(array, axis, start, size)
    return array


def _part_at(array: Array, axis: int, start: Value, size: int) -> Array:
    graph, shape = array.graph, moves.resized(array.shape, axis, size)
    if size == 1 and not start.wide and may_be_nodes(graph, array.shape[axis]):
        if not any(entry.along for entry in array.entries.flat):
            array = array.arranged(axis, None if array.lanes == axis else array.lanes)
        if array.nodes == axis:
            row = graph.plus(start, array.offset)
            picked = array.map(lambda entry: graph.at(entry, row))
            return replace(picked, shape=shape, nodes=None, offset=0)
    if (start.along and array.nodes is not None) or (start.wide and array.lanes is not None):
        raise Unsupported("it looks up a whole trajectory at each node or lane")
    if array.entries.shape[axis] == 1 and axis not in (array.nodes, array.lanes):
        return replace(array, shape=shape)
    array = array.written_out(axis)
    entries = array.entries.take(range(size), axis)
    for first in range(1, array.shape[axis] - size + 1):
        here = boxed(graph.apply("eq", start, graph.constant(first)))
        entries = each(
            graph.select, here, array.entries.take(range(first, first + size), axis), entries
        )
    return replace(array, entries=entries, shape=shape)


def _clipped(graph: Graph, index: Value, most: int) -> Value:
    if most == 0:
        return graph.constant(0)
    low, high = graph.constant(0, index.dtype), graph.constant(most, index.dtype)
    return graph.convert(minimum(graph, maximum(graph, index, low), high), INDEX)


def known(starts: Sequence[Value], shape: Sequence[int], sizes: Sequence[int]) -> list[int]:
    """Constant starts of a window, moved so that it lies inside the shape."""
    if any(start.op != "constant" for start in starts):
        raise VaryingPlace("it writes to a place that is not constant")
    triples = zip(starts, shape, sizes, strict=True)
    return [int(np.clip(start.detail, 0, whole - size)) for start, whole, size in triples]


def gather(
    array: Array, indices: Array, dimension_numbers: Any, slice_sizes: Sequence[int], mode: Any,
    fill_value: Any, **_: Any,
) -> Array:  # fmt: skip
    """As `lax.gather`."""
    graph, numbers = array.graph, dimension_numbers
    if numbers.operand_batching_dims:
        raise Unsupported("it gathers from a batch of tables")
    indices = indices.written_out(len(indices.shape) - 1)
    batch, pieces = indices.entries.shape[:-1], []
    for place in np.ndindex(batch):
        starts = [graph.constant(0)] * len(array.shape)
        for axis, start in zip(numbers.start_index_map, indices.entries[place], strict=True):
            starts[axis] = start
        piece = sliced(array, starts, slice_sizes)
        if mode == lax.GatherScatterMode.FILL_OR_DROP:
            piece = _filled(piece, array.shape, starts, fill_value)
        pieces.append(piece)
    if any(a is not None and any(getattr(piece, name) is not None for piece in pieces)
           for name, a in (("nodes", indices.nodes), ("lanes", indices.lanes))):  # fmt: skip
        raise Unsupported("it looks up a whole trajectory at each node or lane")

    by_index = indices.nodes is not None or indices.lanes is not None
    stacked = _stacked(pieces, by_index)
    found = moves.reshaped(stacked, (*batch, *slice_sizes))
    found = moves.squeezed(found, [len(batch) + axis for axis in numbers.collapsed_slice_dims])
    found = replace(found, shape=(*indices.shape[:-1], *found.shape[len(batch) :]))
    if indices.nodes is not None:
        found = replace(found, nodes=indices.nodes, offset=indices.offset)
    if indices.lanes is not None:
        found = replace(found, lanes=indices.lanes)
    others = [axis for axis in range(len(found.shape)) if axis not in numbers.offset_dims]
    return moves.transposed(found, np.argsort([*others, *numbers.offset_dims]).tolist()).tidy()


def _stacked(pieces: list[Array], by_index: bool) -> Array:
    """The pieces along a new first axis."""
    pieces = [moves.broadcast(p, (1, *p.shape), range(1, len(p.shape) + 1)) for p in pieces]
    if not by_index:
        return moves.joined(pieces, 0)
    entries = np.concatenate(np.broadcast_arrays(*(piece.entries for piece in pieces)))
    return replace(pieces[0], entries=entries, shape=(len(pieces), *pieces[0].shape[1:]))


def _filled(piece: Array, shape: Sequence[int], starts: Sequence[Value], filler: Any) -> Array:
    graph = piece.graph
    tests = [
        graph.apply("eq", graph.convert(start, INDEX), _clipped(graph, start, whole - size))
        for start, whole, size in zip(starts, shape, piece.shape, strict=True)
    ]
    inside = functools.reduce(functools.partial(graph.apply, "and"), tests)
    return piece.map(lambda entry: graph.select(inside, entry, graph.constant(filler, entry.dtype)))


def scatter(
    join: Callable[[Array, Array], Array], array: Array, indices: Array, updates: Array,
    dimension_numbers: Any, mode: Any, **_: Any,
) -> Array:  # fmt: skip
    """As `lax.scatter`, with `join(old, new)` written."""
    graph, numbers = array.graph, dimension_numbers
    if numbers.operand_batching_dims:
        raise Unsupported("it scatters into a batch of tables")
    indices = indices.written_out(*range(len(indices.shape)))
    batch = [axis for axis in range(len(updates.shape)) if axis not in numbers.update_window_dims]
    spans = iter(updates.shape[axis] for axis in numbers.update_window_dims)
    sizes = [
        1 if a in numbers.inserted_window_dims else next(spans) for a in range(len(array.shape))
    ]
    for place in np.ndindex(indices.shape[:-1]):
        starts, update = [graph.constant(0)] * len(sizes), updates
        for axis, start in zip(
            numbers.scatter_dims_to_operand_dims, indices.entries[place], strict=True
        ):
            starts[axis] = start
        inside = known(starts, array.shape, sizes)
        if mode != lax.GatherScatterMode.CLIP and inside != [start.detail for start in starts]:
            continue
        for axis, row in zip(batch, place, strict=True):
            update = moves.part(update, axis, range(row, row + 1))
        update = join(moves.window(array, inside, sizes), moves.reshaped(update, sizes))
        array = moves.updated(array, update, inside)
    return array
