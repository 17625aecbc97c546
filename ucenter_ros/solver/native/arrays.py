"""A JAX array as a NumPy array of the graph's values.

One axis may be the nodes, which a loop runs over, and one the lanes, which a vector register holds.
The others are written out, unless the array is the same all along them. Any choice gives the same
numbers, so the axes are guessed from their sizes and changed where two arrays disagree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ucenter_ros.solver.native.graph import TYPES, Graph, Unsupported, Value, movable

_MOST_ENTRIES = 200_000


@dataclass(frozen=True)
class Array:
    """`entries` has size 1 along the nodes, the lanes and what is broadcast."""

    graph: Graph
    entries: np.ndarray
    shape: tuple[int, ...]
    nodes: int | None = None  # which axis
    lanes: int | None = None
    offset: int = 0  # the node at which that axis begins, so that a slice of it costs nothing

    @property
    def only(self) -> Value:
        """The value of a scalar."""
        return self.entries.item()

    def map(self, function: Callable[[Value], Value]) -> "Array":
        return replace(self, entries=each(function, self.entries))

    def tidy(self) -> "Array":
        """Without the axes that no entry makes use of."""
        along = self.nodes is not None and any(entry.along for entry in self.entries.flat)
        wide = self.lanes is not None and any(entry.wide for entry in self.entries.flat)
        nodes, offset = (self.nodes, self.offset) if along else (None, 0)
        return replace(self, nodes=nodes, offset=offset, lanes=self.lanes if wide else None)

    def written_out(self, *axes: int) -> "Array":
        """With an entry for each place along these axes."""
        array, graph = self, self.graph
        if self.nodes in axes:
            rows = [graph.constant(self.offset + k) for k in range(self.shape[self.nodes])]
            array = replace(array._across(self.nodes, graph.at, rows), nodes=None, offset=0)
        if self.lanes in axes:
            array = replace(array._across(self.lanes, graph.lane, range(graph.lanes)), lanes=None)
        sizes = [self.shape[a] if a in axes else size for a, size in enumerate(array.entries.shape)]
        return replace(array, entries=np.broadcast_to(array.entries, sizes))

    def _across(self, axis: int, pick: Callable[..., Value], places: Sequence[Any]) -> "Array":
        column = boxed(places).reshape(-1, *[1] * (len(self.shape) - axis - 1))
        return replace(self, entries=each(pick, self.entries, column))

    def arranged(self, nodes: int | None, lanes: int | None, offset: int = 0) -> "Array":
        """With these axes as the nodes and the lanes."""
        array, graph = self, self.graph
        pairs = (self.nodes, nodes), (self.lanes, lanes)
        if wrong := [own for own, wanted in pairs if own not in (None, wanted)]:
            array = self.written_out(*wrong)
        entries = array.entries
        if lanes is not None and entries.shape[lanes] > 1:
            entries = _joined(graph.pack, entries, lanes)
        if nodes is not None and entries.shape[nodes] > 1:
            entries = _joined(lambda rows: graph.table([rows[0]] * offset + rows), entries, nodes)
        elif array.nodes is not None and array.offset != offset:
            node = graph.plus(graph.node, array.offset - offset)
            entries = each(lambda entry: graph.at(entry, node), entries)
        return Array(graph, entries, self.shape, nodes, lanes, offset)

    def like(self, other: "Array") -> "Array":
        return self.arranged(other.nodes, other.lanes, other.offset)

    def moved(self, shape: Sequence[int], places: dict[int, int], entries: np.ndarray) -> "Array":
        """The same values in another shape. `places` says where the axes went."""
        nodes, lanes = (None if axis is None else places[axis] for axis in (self.nodes, self.lanes))
        return Array(self.graph, entries, tuple(shape), nodes, lanes, self.offset)

    @property
    def weight(self) -> int:
        """What it costs to give the nodes another axis or offset."""
        return sum(not movable(entry) for entry in self.entries.flat)


def boxed(values: Any) -> np.ndarray:
    """A value, or a list of them, as an array of objects."""
    return np.array(values, object)


def each(function: Callable[..., Any], *operands: np.ndarray) -> np.ndarray:
    """The function of each entry, with broadcasting."""
    if np.broadcast(*operands).size > _MOST_ENTRIES:
        raise Unsupported("an array is too large")
    with np.errstate(all="ignore"):
        return boxed(np.frompyfunc(function, len(operands), 1)(*operands))


def _joined(join: Callable[[list[Value]], Value], entries: np.ndarray, axis: int) -> np.ndarray:
    rows = np.moveaxis(entries, axis, -1)
    joined = boxed([join(list(row)) for row in rows.reshape(-1, rows.shape[-1])])
    return np.expand_dims(joined.reshape(rows.shape[:-1]), axis)


def agreed(arrays: Sequence[Array]) -> tuple[int | None, int | None, int]:
    """The nodes' axis, the lanes' and the offset that most of the work in these arrays has."""
    looped = [array for array in arrays if array.nodes is not None]
    nodes, offset = (looped[0].nodes, looped[0].offset) if looped else (None, 0)
    if any((array.nodes, array.offset) != (nodes, offset) for array in looped):
        leader = max(looped, key=lambda array: (array.weight, array.nodes))
        nodes, offset = leader.nodes, leader.offset
    lanes = max({array.lanes for array in arrays} - {None, nodes}, default=None)  # type: ignore[type-var]
    return nodes, lanes, offset


def combined(function: Callable[..., Value], *arrays: Array) -> Array:
    """The function of each place in the arrays, which broadcast against each other."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    axes = agreed(arrays)
    parts = [array.arranged(*axes).entries if array.shape else array.entries for array in arrays]
    return Array(arrays[0].graph, each(function, *parts), shape, *axes).tidy()


def may_be_nodes(graph: Graph, size: int) -> bool:
    """Whether an axis has the size of the nodes or of the intervals."""
    return size > 2 and size in (graph.nodes, graph.nodes - 1) and not graph.at_one_node


def guessed(graph: Graph, shape: Sequence[int]) -> tuple[int | None, int | None]:
    """The nodes' axis and the lanes' in an array of this shape, by the solver's layout."""
    lanes = len(shape) - 1 if graph.lanes > 1 and tuple(shape[-1:]) == (graph.lanes,) else None
    fitting = [axis for axis, size in enumerate(shape[:lanes]) if may_be_nodes(graph, size)]
    return (fitting[-1] if fitting else None), lanes


def entries_shape(shape: Sequence[int], *axes: int | None) -> tuple[int, ...]:
    """The shape with size 1 along these axes."""
    return tuple(1 if axis in axes else size for axis, size in enumerate(shape))


def checked(dtype: Any) -> np.dtype:
    if dtype not in TYPES:
        raise Unsupported(f"it computes in {dtype}")
    return np.dtype(dtype)


def constant(graph: Graph, numbers: np.ndarray) -> Array:
    """An array that is known now."""
    dtype, shape = checked(numbers.dtype), numbers.shape
    for axis in range(numbers.ndim):
        if numbers.size and (numbers == numbers.take([0], axis)).all():
            numbers = numbers.take([0], axis)
    array = Array(graph, each(lambda number: graph.constant(number, dtype), numbers), shape)
    fitting = [axis for axis, size in enumerate(numbers.shape) if may_be_nodes(graph, size)]
    return array.arranged(fitting[0], None) if len(fitting) == 1 else array


def offsets(shape: Sequence[int], nodes: int | None, lanes: int | None) -> tuple[np.ndarray, int]:
    """Where each entry lies in memory, and the step from one node to the next, in numbers."""
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    first: Any = (*map(slice, entries_shape(shape, nodes, lanes)), ...)
    return places[first], 0 if nodes is None else int(np.prod(shape[nodes + 1 :]))


def argument(graph: Graph, number: int, shape: tuple[int, ...], dtype: Any) -> Array:
    """An array that the kernel is given."""
    dtype, (nodes, lanes) = checked(dtype), guessed(graph, shape)
    places, stride = offsets(shape, nodes, lanes)
    row, rows = (graph.constant(0), 1) if nodes is None else (graph.node, shape[nodes])

    def read(place: int) -> Value:
        return graph.input(row, dtype, (number, place, stride, rows), lanes is not None)

    return Array(graph, each(read, places), shape, nodes, lanes)
