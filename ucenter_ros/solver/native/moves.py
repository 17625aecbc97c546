"""The operations that only rearrange an array, with places that are known now."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ucenter_ros.solver.native.arrays import Array, agreed, each, entries_shape, may_be_nodes


def broadcast(array: Array, shape: Sequence[int], axes: Sequence[int]) -> Array:
    """With its axes at these places in a larger shape."""
    added = tuple(axis for axis in range(len(shape)) if axis not in axes)
    return array.moved(shape, dict(enumerate(axes)), np.expand_dims(array.entries, added))


def transposed(array: Array, order: Sequence[int]) -> Array:
    places = {old: new for new, old in enumerate(order)}
    shape = [array.shape[axis] for axis in order]
    return array.moved(shape, places, array.entries.transpose(order))


def reshaped(array: Array, shape: Sequence[int]) -> Array:
    """An axis that is split or merged has to be written out."""

    def spans(sizes: Sequence[int]) -> dict[tuple[int, int], int]:
        return {(math.prod(sizes[:a]), size): a for a, size in enumerate(sizes) if size != 1}

    old, new = spans(array.shape), spans(shape)
    places = {axis: new[span] for span, axis in old.items() if span in new}
    array = array.written_out(*(axis for axis in old.values() if axis not in places))
    thin = [new for old, new in places.items() if array.entries.shape[old] == 1]
    return array.moved(shape, places, array.entries.reshape(entries_shape(shape, *thin)))


def squeezed(array: Array, axes: Sequence[int]) -> Array:
    return reshaped(array, [size for axis, size in enumerate(array.shape) if axis not in axes])


def resized(shape: Sequence[int], axis: int, size: int) -> tuple[int, ...]:
    return (*shape[:axis], size, *shape[axis + 1 :])


def part(array: Array, axis: int, places: range) -> Array:
    """A slice along one axis."""
    graph, shape = array.graph, resized(array.shape, axis, len(places))
    if places == range(array.shape[axis]):
        return array
    if axis == array.nodes and len(places) == 1:
        row = graph.constant(array.offset + places[0])
        return replace(array.map(lambda entry: graph.at(entry, row)), shape=shape).tidy()
    if axis == array.nodes and places.step == 1 and places:
        return replace(array, shape=shape, offset=array.offset + places[0])
    if axis == array.lanes and len(places) == 1:
        return replace(array.map(lambda entry: graph.lane(entry, places[0])), shape=shape).tidy()
    if axis in (array.nodes, array.lanes):
        array = array.written_out(axis)
    if array.entries.shape[axis] == 1 and places:
        return replace(array, shape=shape)
    return replace(array, entries=array.entries.take(list(places), axis), shape=shape).tidy()


def joined(arrays: Sequence[Array], axis: int) -> Array:
    """The arrays end to end."""
    arrays = [array for array in arrays if array.shape[axis]] or arrays[:1]
    if len(arrays) == 1:
        return arrays[0]
    graph, size = arrays[0].graph, sum(array.shape[axis] for array in arrays)
    shape, (nodes, lanes, offset) = resized(arrays[0].shape, axis, size), agreed(arrays)
    lanes = None if lanes == axis else lanes
    long = any(array.shape[axis] > size / 2 > array.entries.shape[axis] for array in arrays)
    if (nodes == axis and size <= graph.nodes) or (
        nodes is None and long and may_be_nodes(graph, size)
    ):
        return _joined_by_node(arrays, axis, lanes, shape)
    nodes = None if nodes == axis else nodes
    parts = [array.arranged(nodes, lanes, offset).written_out(axis).entries for array in arrays]
    common = np.broadcast_shapes(*(entries_shape(entries.shape, axis) for entries in parts))
    parts = [np.broadcast_to(each_, resized(common, axis, each_.shape[axis])) for each_ in parts]
    return Array(graph, np.concatenate(parts, axis), shape, nodes, lanes, offset).tidy()


def _joined_by_node(
    arrays: Sequence[Array], axis: int, lanes: int | None, shape: tuple[int, ...]
) -> Array:
    """Each node selects its array. The offset is one that leaves the dearest array in place."""
    graph = arrays[0].graph
    starts = np.cumsum([0, *(array.shape[axis] for array in arrays)]).tolist()
    wishes = [
        (array.weight, array.offset - start)
        for array, start in zip(arrays, starts, strict=False)
        if array.nodes == axis and 0 <= array.offset - start <= graph.nodes - shape[axis]
    ]
    offset, entries = max(wishes, default=(0, 0))[1], None
    for array, start in zip(arrays, starts, strict=False):
        own = array.arranged(axis, lanes, offset + start).entries
        reached = np.array(graph.within(offset + start, graph.nodes), object)
        entries = own if entries is None else each(graph.select, reached, own, entries)
    assert entries is not None
    return Array(graph, entries, shape, axis, lanes, offset).tidy()


def padded(array: Array, filler: Array, config: Sequence[tuple[int, int, int]]) -> Array:
    """As `lax.pad`."""
    for axis, (before, after, inside) in enumerate(config):

        def fill(count: int, like: Array = array, axis: int = axis) -> Array:
            return broadcast(filler, resized(like.shape, axis, max(count, 0)), ())

        if inside:
            ones = [part(array, axis, range(j, j + 1)) for j in range(array.shape[axis])]
            array = joined([piece for one in ones for piece in (fill(inside), one)][1:], axis)
        array = joined([fill(before), array, fill(after)], axis)
        array = part(array, axis, range(max(-before, 0), array.shape[axis] + min(after, 0)))
    return array


def window(array: Array, starts: Sequence[int], sizes: Sequence[int]) -> Array:
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        array = part(array, axis, range(start, start + size))
    return array


def updated(array: Array, update: Array, starts: Sequence[int], axis: int = 0) -> Array:
    """The array with a window of it replaced."""
    if axis == len(starts):
        return update
    start, stop = starts[axis], starts[axis] + update.shape[axis]
    middle = updated(part(array, axis, range(start, stop)), update, starts, axis + 1)
    ends: Any = range(start), range(stop, array.shape[axis])
    pieces = [part(array, axis, ends[0])] if ends[0] else []
    return joined([*pieces, middle, *([part(array, axis, ends[1])] if ends[1] else [])], axis)
