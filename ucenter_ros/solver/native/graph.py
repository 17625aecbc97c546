"""The kernel as a graph of operations on single numbers, with equal ones shared and zeros dropped.

A value is `wide` if it has a number for each lane, and `along` if it has one for each node. The
nodes are implicit: such a value is a function of the node's number, `Graph.node`.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)
TYPES = tuple(map(np.dtype, (bool, np.int32, np.int64, np.float32, np.float64)))
_MOST_VALUES = 400_000
COMPARISONS = ("lt", "le", "eq", "ne")
FUNCTIONS = """acos acosh asin asinh atan atan2 atanh cbrt cos cosh exp expm1 log log1p pow sin sinh
tan tanh""".split()  # noqa: SIM905

_FOLDS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", *COMPARISONS)},
    **{name: getattr(np, name) for name in ("abs", "sqrt", "floor", "ceil")},
    **{name: getattr(np, name.replace("a", "arc", name[0] == "a"), np.power) for name in FUNCTIONS},
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "rem": np.fmod,
    "div": lambda a, b: a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b,
}


class Unsupported(Exception):
    """The function has an operation or a size that is left to XLA."""


class VaryingPlace(Unsupported):
    """It writes to a place that is not constant. In a loop that is written out, it may be."""


@dataclass(eq=False, slots=True)
class Value:
    """One operation. `depth` counts the loops around it whose state it depends on."""

    op: str
    args: tuple["Value", ...]
    dtype: np.dtype
    detail: Any = None
    wide: bool = False
    along: bool = False
    depth: int = 0
    free: bool = False  # a function of the node's number alone, which is not worth storing

    def equals(self, number: float) -> bool:
        """Whether it is this constant."""
        return self.op == "constant" and bool(self.detail == number)


@dataclass(eq=False)
class Loop:
    """While `going`, the `carried` values become `following`. They begin as `first`.

    Each of `collected` is kept in the row that `row` names, to be read as a value along the nodes.
    """

    depth: int
    first: list[Value] = field(default_factory=list)
    carried: list[Value] = field(default_factory=list)
    following: list[Value] = field(default_factory=list)
    collected: list[Value] = field(default_factory=list)
    going: Any = None
    row: Any = None


@dataclass(eq=False)
class Branch:
    """Only the values of the side that `condition` chooses are computed."""

    condition: Value
    yes: list[Value]
    no: list[Value]


class Graph:
    """Makes values. Every value along the nodes has `nodes` rows, of which some may be unused."""

    def __init__(self, nodes: int, lanes: int) -> None:
        self.nodes, self.lanes, self.depth = nodes, lanes, 0
        self.at_one_node = False  # inside a loop over the nodes, where no axis can be theirs
        self._known: dict[Any, Value] = {}
        self.node = Value("node", (), INDEX, along=True, free=True)

    def make(
        self, op: str, args: tuple[Value, ...], dtype: np.dtype, detail: Any = None, **own: Any
    ) -> Value:
        """The operation as it is. What `own` does not state follows from the arguments."""
        key = op, args, dtype, detail
        if (value := self._known.get(key)) is None:
            if len(self._known) > _MOST_VALUES:
                raise Unsupported("it is too large")
            value = self._known[key] = Value(op, args, dtype, detail, free=bool(args))
            for arg in args:
                value.wide |= arg.wide
                value.along |= arg.along
                value.free &= arg.free
                value.depth = max(value.depth, arg.depth)
            for name, stated in own.items():
                setattr(value, name, stated)
        return value

    def constant(self, number: Any, dtype: np.dtype = INDEX) -> Value:
        number = dtype.type(number)
        key = dtype, number.tobytes()
        if (value := self._known.get(key)) is None:
            value = self._known[key] = Value("constant", (), dtype, number, free=True)
        return value

    def apply(self, op: str, *args: Value) -> Value:
        """Arithmetic. Like `scalars`, it takes zero times anything to be zero."""
        dtype = BOOL if op in COMPARISONS else args[0].dtype
        if all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return self.constant(_FOLDS[op](*(arg.detail for arg in args)), dtype)
        simpler = self._simpler(op, *args) if len(args) == 2 else None
        if op == "neg" and args[0].op == "neg":
            simpler = args[0].args[0]
        return simpler or self.make(op, args, dtype, free=_free(args) and op not in FUNCTIONS)

    def _simpler(self, op: str, a: Value, b: Value) -> Value | None:
        if op in ("add", "mul") or (op in ("and", "or") and a.dtype == BOOL):
            neutral = op in ("mul", "and")
            for one, other in ((a, b), (b, a)):
                if one.equals(neutral):
                    return other
                if op != "add" and one.equals(not neutral):
                    return one
            if swapped := self._known.get((op, (b, a), a.dtype, None)):
                return swapped
        if (
            op == "add"
            and a.dtype.kind == "i"
            and a.op == op
            and b.op == a.args[1].op == "constant"
        ):
            return self.apply(op, a.args[0], self.apply(op, a.args[1], b))
        if op == "sub" and (b.op == "neg" or a.equals(0) or b.equals(0)):
            return self.apply("add", a, self.apply("neg", b))
        return a if op == "div" and (a.equals(0) or b.equals(1)) else None

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        if condition.op == "constant" or yes is no:
            return no if condition.equals(0) else yes
        return self.make("select", (condition, yes, no), yes.dtype)

    def convert(self, value: Value, dtype: np.dtype) -> Value:
        if value.dtype == dtype:
            return value
        if dtype == BOOL:
            return self.apply("ne", value, self.constant(0, value.dtype))
        if value.op == "constant" and np.isfinite(value.detail):
            return self.constant(value.detail, dtype)
        return self.make("convert", (value,), dtype)

    def plus(self, index: Value, count: int) -> Value:
        return self.apply("add", index, self.constant(count))

    def within(self, first: int, count: int) -> Value:
        """Whether the node is one of these."""
        true = self.constant(True, BOOL)
        after = self.apply("le", self.constant(first), self.node) if first > 0 else true
        stop = first + count
        before = self.apply("lt", self.node, self.constant(stop)) if stop < self.nodes else true
        return self.apply("and", after, before)

    def at(self, value: Value, index: Value) -> Value:
        """The value at another node. Unless that is `movable`, it is stored for all nodes first."""
        if not value.along or index is self.node:
            return value
        if value is self.node:
            return index
        if value.op == "table" and index.op == "constant":
            return value.args[np.clip(index.detail, 0, len(value.args) - 1)]
        if value.op == "select" and value.args[0].free and index.op == "constant":
            return self.at(value.args[1 + self.at(value.args[0], index).equals(0)], index)
        if value.op == "input" and value.args[0].free:
            return self.input(self.at(value.args[0], index), value.dtype, value.detail, value.wide)
        if value.op == "at" and value.args[1].free:
            return self.at(value.args[0], self.at(value.args[1], index))
        if value.free:
            return self._rebuilt(value, [self.at(arg, index) for arg in value.args])
        return self.make("at", (value, index), value.dtype, along=index.along, free=False)

    def _rebuilt(self, value: Value, args: list[Value]) -> Value:
        if value.op == "select":
            return self.select(*args)
        if value.op == "convert":
            return self.convert(args[0], value.dtype)
        return self.apply(value.op, *args)

    def input(self, row: Value, dtype: np.dtype, place: Any, wide: bool) -> Value:
        """A number of an argument. `place` is the argument, the offset, the stride and the rows."""
        return self.make("input", (row,), dtype, place, wide=wide, free=False)

    def table(self, rows: Sequence[Value]) -> Value:
        """One value along the nodes from one for each."""
        if all(row is rows[0] for row in rows):
            return rows[0]
        return self.make("table", tuple(rows), rows[0].dtype, along=True, free=False)

    def pack(self, lanes: Sequence[Value]) -> Value:
        """One wide value from one for each lane."""
        if all(lane is lanes[0] for lane in lanes):
            return lanes[0]
        return self.make("pack", tuple(lanes), lanes[0].dtype, wide=True, free=False)

    def lane(self, value: Value, number: int) -> Value:
        if value.op == "pack":
            return value.args[number]
        return self.make("lane", (value,), value.dtype, number, wide=False) if value.wide else value

    def fold(self, join: Callable[..., Value], start: Value, value: Value, used: Value) -> Value:
        """Join the value at each node where `used` to `start`."""
        wide, depth = start.wide or value.wide, max(start.depth, value.depth)
        so_far = Value("so_far", (), start.dtype, wide=wide, along=True, depth=depth)
        joined = self.select(used, join(so_far, value), so_far)
        return self.make("fold", (start, so_far, joined), start.dtype, along=False)

    @contextmanager
    def loop(self, over_nodes: bool = False) -> Iterator[Loop]:
        """A loop, whose body is to be made inside the block."""
        self.depth, outside = self.depth + 1, self.at_one_node
        self.at_one_node |= over_nodes
        try:
            yield Loop(self.depth)
        finally:
            self.depth, self.at_one_node = self.depth - 1, outside

    def carry(self, loop: Loop, first: Value, wide: bool = False, along: bool = False) -> Value:
        """A new part of the loop's state."""
        value = Value("carried", (), first.dtype, (loop, len(loop.first)), wide, along, loop.depth)
        loop.first.append(first)
        loop.carried.append(value)
        return value

    def last(self, carried: Value) -> Value:
        """What a carried value is after its loop."""
        kind = carried.dtype, carried.detail, carried.wide, carried.along
        return Value("last", (), *kind, carried.depth - 1)

    def collect(self, loop: Loop, value: Value) -> Value:
        """A value of the loop's body, along the rows that the loop visits."""
        if value.depth < loop.depth:
            return value
        loop.collected.append(value)
        place = loop, len(loop.collected) - 1
        return Value("collected", (), value.dtype, place, value.wide, True, loop.depth - 1)

    def either(self, branch: Branch, yes: Value, no: Value) -> Value:
        """A value of the branch."""
        if yes is no:
            return yes
        branch.yes.append(yes)
        branch.no.append(no)
        place, wide = (branch, len(branch.yes) - 1), yes.wide or no.wide
        return Value("chosen", (), yes.dtype, place, wide, yes.along or no.along, self.depth)


def movable(value: Value) -> bool:
    """Whether the value can be had at another node without storing it first."""
    return not value.along or value.free or value.op in ("input", "at", "carried", "collected")


def _free(args: Sequence[Value]) -> bool:
    return all(arg.free for arg in args)
