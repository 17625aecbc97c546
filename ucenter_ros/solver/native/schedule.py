"""Which loop over the nodes computes which values, and which of them are stored for later loops.

A value is computed by the first loop that needs it. When a later one needs it too, the first gets
one more store. So a loop ends only where all of its nodes must be done: before a sum over them, a
look at another node, or a sweep through time.
"""

from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ucenter_ros.solver.native.assembly import Assembly, Block, Operand, Record, Slot
from ucenter_ros.solver.native.graph import INDEX, Branch, Loop, Value

_OF_CONTROL = ("last", "collected", "chosen")


class _Computed(NamedTuple):
    """Where a loop over the nodes has a value in a register, and room for a store."""

    operand: Operand
    later: list[str]
    record: Record
    row: str


def parts(value: Value) -> Sequence[Value]:
    """All that the value needs, also inside loops and branches."""
    if value.op not in (*_OF_CONTROL, "carried"):
        return value.args
    owner, number = value.detail
    if isinstance(owner, Branch):
        return owner.condition, owner.yes[number], owner.no[number]
    if value.op == "collected":
        return owner.going, owner.row, owner.collected[number]
    return owner.going, owner.carried[number], owner.first[number], owner.following[number]


def walk(roots: Iterable[Value], below: Callable[[Value], Sequence[Value]]) -> Iterator[Value]:
    """Each value once, after those below it."""
    seen: set[Value] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        value, ready = stack.pop()
        if ready:
            yield value
        elif value not in seen:
            seen.add(value)
            stack.append((value, True))
            stack += [(part, False) for part in reversed(below(value)) if part not in seen]


class Schedule(ABC):
    """Writes the instructions for `wanted` values as they are asked for."""

    def __init__(self, code: Assembly, wanted: Sequence[Value]) -> None:
        self._code, self.size = code, 0
        self._results: dict[Loop | Branch, list[Value]] = {}
        for value in walk(wanted, parts):
            self.size += 1
            if value.op in (*_OF_CONTROL, "carried"):
                self._results.setdefault(value.detail[0], []).append(value)
        # An operand for each value that is not along the nodes; a slot or less for those that are.
        self._have: ChainMap[Value, Any] = ChainMap()
        self._computed: dict[Value, tuple[Operand, list[str]]] = {}  # by the open loop over nodes

    def operands(self, values: Sequence[Value]) -> list[Operand]:
        """Of values that are not along the nodes."""
        self.prepare(values)
        return self._evaluate(values, {}, None)

    def over_nodes(
        self, values: Sequence[Value], use: Callable[[int, Operand, Operand], None],
        late: bool = False,
    ) -> None:  # fmt: skip
        """One loop, with `use(number, operand, node)` for each value; at its end if `late`."""
        self.prepare(values)
        with self._node_loop(values) as (node, local, _):
            if late:
                self._evaluate(values, local, node)
            for number, value in enumerate(values):
                use(number, self._evaluate([value], local, node)[0], node)

    def _below(self, value: Value) -> Sequence[Value]:
        """What is computed right before the value, by the same loop."""
        if value.op == "at":
            return value.args[1:]
        return () if value.op in ("fold", "table") or value in self._have else value.args

    def prepare(self, values: Sequence[Value]) -> None:
        """Finish every loop that the values must wait for."""
        waits: dict[Value, None] = {}
        for value in walk(values, self._below):
            if value in self._have:
                continue
            if value.op == "at":
                waits[value.args[0]] = None
            elif value.op in ("fold", "table", *_OF_CONTROL):
                waits[value] = None
        self._finish(list(waits))

    def _finish(self, values: Sequence[Value]) -> None:
        """Compute the values for all nodes, in as few loops as they allow."""
        for value in values:
            if value not in self._have and value.op in _OF_CONTROL:
                self._control(value.detail[0])
            elif value not in self._have and value.op == "table":
                self._table(value)

        def left() -> list[Value]:
            return [value for value in values if value not in self._have]

        def roots() -> list[Value]:
            return [part for v in left() for part in (v.args[::2] if v.op == "fold" else [v])]

        if not left():
            return
        self.prepare(roots())
        if not left():
            return
        folds = [value for value in left() if value.op == "fold"]
        starts = self.operands([fold.args[0] for fold in folds])
        needed, kept = roots(), [value for value in left() if value.op != "fold"]
        with self._node_loop(needed) as (node, local, phi):
            ends = []
            for fold, start in zip(folds, starts, strict=True):
                local[fold.args[1]], follow = phi(fold.args[1], start)
                ends.append((fold, follow))
            record = self._code.record()
            for value in kept:
                operand = self._evaluate([value], local, node)[0]
                if value not in self._have:
                    self._have[value] = self._code.slot(record, value)
                    self._code.write(self._have[value], node, operand)
            for fold, follow in ends:
                self._have[fold] = follow(self._evaluate(fold.args[2:], local, node)[0])

    def _evaluate(
        self, values: Sequence[Value], local: dict[Value, Any], node: Operand | None
    ) -> list[Operand]:
        """Straight instructions. `local` has the registers of the loop over the nodes, if any."""
        code, have = self._code, self._have

        def below(value: Value) -> Sequence[Value]:
            return () if value in local else self._below(value)

        for value in walk(values, below):
            if value in local:
                continue
            if value.op == "constant":
                local[value] = code.constant(value.detail, value.dtype)
            elif value.op == "node":
                local[value] = node
            elif value in have:
                local[value] = (
                    code.read(self._slot(value), node) if node and value.along else have[value]
                )
            else:
                local[value] = operand = self._instruction(value, local)
                if not value.along:
                    have[value] = operand
                elif not value.free and value.op not in ("input", "at"):
                    self._computed[value] = operand, code.reserve()
        return [local[value] for value in values]

    def _instruction(self, value: Value, local: dict[Value, Any]) -> Operand:
        code = self._code
        if value.op == "at":
            return code.read(self._slot(value.args[0]), local[value.args[1]])
        if value.op == "input":
            (number, place, stride, rows), size = value.detail, value.dtype.itemsize
            row = code.row(f"%in{number}", local[value.args[0]], stride * size, rows)
            return code.load(row, place * size, value.dtype, value.wide)
        return code.operation(value, [local[arg] for arg in value.args])

    def _slot(self, value: Value) -> Slot:
        """Where a value along the nodes is stored. The loop that computed it is told to, now."""
        scope = next(scope for scope in self._have.maps if value in scope)
        if isinstance(found := scope[value], _Computed):
            code, here = self._code, self._code.block
            scope[value], code.block = code.slot(found.record, value), Block(found.later)
            code.store(found.row, scope[value].offset, found.operand)
            code.block = here
        return scope[value]

    def _phi(self, value: Value, first: Operand, source: str, lines: list[Any]) -> Any:
        """A register of a loop's state, and a function that gives it its next number."""
        code = self._code
        own = Operand(code.fresh(), value.dtype, value.wide)

        def follow(following: Operand) -> Operand:
            following = code.widened(following, own.wide)
            arms = f"[{first.name}, %{source}], [{following.name}, %{code.label}]"
            lines.append(f"{own.name} = phi {code.type(own.dtype, own.wide)} {arms}")
            return following

        return own, follow

    @contextmanager
    def _node_loop(
        self, values: Sequence[Value]
    ) -> Iterator[tuple[Operand, dict[Value, Any], Any]]:
        """The node's number, the loop's registers, and a maker of sums. The body is one block."""
        code = self._code

        def below(value: Value) -> Sequence[Value]:
            return self._below(value) if value.along else ()

        self._evaluate([value for value in walk(values, below) if not value.along], {}, None)
        before = code.reserve()
        source, top, after, outside = (
            code.label,
            code.fresh("nodes"),
            code.fresh("after"),
            code.block,
        )
        code.line(f"br label %{top}")
        code.begin(top)
        phis = code.reserve()
        node, record = Operand(code.fresh("%node"), INDEX), code.record()
        code.block, self._computed = Block(outside.lines), {}
        row = code.record_row(record, node)

        def phi(value: Value, first: Operand) -> Any:
            inside, code.block = code.block, Block(before)
            first, code.block = code.widened(first, value.wide), inside
            return self._phi(value, first, source, phis)

        yield node, {}, phi
        following = code.binary("add", node, code.constant(1))
        phis.append(f"{node.name} = phi i32 [0, %{source}], [{following.name}, %{code.label}]")
        going = code.binary("lt", following, code.constant(code.nodes))
        code.line(f"br {code.typed(going)}, label %{top}, label %{after}")
        code.block = outside
        code.begin(after)
        for value, (operand, later) in self._computed.items():
            self._have.setdefault(value, _Computed(operand, later, record, row))

    def _table(self, table: Value) -> None:
        code = self._code
        rows, slot = self.operands(table.args), code.slot(code.record(), table)
        for number, operand in enumerate(rows):
            code.write(slot, code.constant(number), operand)
        self._have[table] = slot

    @abstractmethod
    def _control(self, owner: Loop | Branch) -> None:
        """Write a loop or a branch, after which its results are there."""
