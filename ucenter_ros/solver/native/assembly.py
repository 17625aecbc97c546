"""Writing LLVM's assembly language: one instruction for each operation, and the memory's layout."""

import itertools
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.solver.native.graph import BOOL, COMPARISONS, FUNCTIONS, INDEX, Value

ALIGNMENT = 64
_NAMES = {"b1": "i1", "i4": "i32", "i8": "i64", "f4": "float", "f8": "double"}
# Numbers are rounded as written, but that a product and a sum may be fused.
_ON_FLOATS = {
    "add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv",
    "rem": "frem", "lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq", "ne": "fcmp une",
}  # fmt: skip
_ON_INTEGERS = {"div": "sdiv", "rem": "srem", "lt": "icmp slt", "le": "icmp sle"}
_ON_INTEGERS |= {"eq": "icmp eq", "ne": "icmp ne"}
_ON_BOOLEANS = {**_ON_INTEGERS, "add": "or", "mul": "and", "lt": "icmp ult", "le": "icmp ule"}


class Operand(NamedTuple):
    """A register or a constant."""

    name: str
    dtype: np.dtype
    wide: bool = False


@dataclass(eq=False)
class Record:
    """Values that are stored together, node by node. It grows until the kernel is written."""

    number: int
    size: int = 0


class Slot(NamedTuple):
    """A value's place in a record."""

    record: Record
    offset: int
    dtype: np.dtype
    wide: bool


@dataclass
class Block:
    """Instructions, and what they have computed for those that follow."""

    lines: list[Any] = field(default_factory=list)  # strings, and reserved lists of them
    known: dict[Any, Any] = field(default_factory=dict)


class Assembly:
    """Writes to `block`."""

    def __init__(self, nodes: int, lanes: int) -> None:
        self.nodes, self.lanes, self.block, self.label = nodes, lanes, Block(), "entry"
        self.declarations: dict[str, None] = {}
        self.records: list[Record] = []
        self._numbers = itertools.count()

    def fresh(self, stem: str = "%v") -> str:
        return f"{stem}{next(self._numbers)}"

    def line(self, text: str) -> None:
        self.block.lines.append(text)

    def reserve(self) -> list[str]:
        """Room here for instructions that are not known yet."""
        self.block.lines.append(room := list[str]())
        return room

    def put(self, instruction: str) -> str:
        """The register that holds the instruction's result."""
        name = self.fresh()
        self.block.lines.append(f"{name} = {instruction}")
        return name

    def once(self, instruction: str) -> str:
        """As `put`, unless the block has this instruction already."""
        if instruction not in self.block.known:
            self.block.known[instruction] = self.put(instruction)
        return self.block.known[instruction]

    def begin(self, label: str) -> None:
        self.line(f"{label}:")
        self.label = label

    def type(self, dtype: np.dtype, wide: bool, stored: bool = False) -> str:
        name = "i8" if stored and dtype == BOOL else _NAMES[dtype.str[1:]]
        return f"<{self.lanes} x {name}>" if wide else name

    def typed(self, operand: Operand) -> str:
        return f"{self.type(operand.dtype, operand.wide)} {operand.name}"

    def constant(self, number: Any, dtype: np.dtype = INDEX) -> Operand:
        if dtype.kind == "f":
            return Operand(f"0x{struct.pack('>d', number).hex()}", dtype)
        return Operand(str(int(number)), dtype)

    def widened(self, operand: Operand, wide: bool = True) -> Operand:
        """The same number in every lane."""
        if operand.wide or not wide:
            return operand
        kind, lanes = self.type(operand.dtype, True), self.type(INDEX, True)
        if not operand.name.startswith("%"):
            return Operand(f"splat ({self.typed(operand)})", operand.dtype, True)
        first = self.once(f"insertelement {kind} poison, {self.typed(operand)}, i32 0")
        name = self.once(f"shufflevector {kind} {first}, {kind} poison, {lanes} zeroinitializer")
        return Operand(name, operand.dtype, True)

    def operation(self, value: Value, args: Sequence[Operand]) -> Operand:
        """Anything that needs neither memory nor a loop."""
        op, dtype, wide = value.op, value.dtype, value.wide
        if op == "lane":
            return self._lane(args[0], value.detail)
        if op == "pack":
            return self._packed(args)
        if op == "across":
            start = [self.constant(-0.0, dtype)] if dtype.kind == "f" else []
            name = f"llvm.vector.reduce.{'f' * len(start)}{value.detail}.{self._suffix(args[0])}"
            return self._call(name, [*start, *args], False, "reassoc " * len(start))
        if op in FUNCTIONS:
            name = op + "f" * (dtype == np.float32)
            lanes = [[self._lane(a, j) for a in args] for j in range(self.lanes if wide else 1)]
            results = [self._call(name, own, False) for own in lanes]
            return self._packed(results) if wide else results[0]
        if op == "select":
            both = ", ".join(self.typed(self.widened(arg, wide)) for arg in args[1:])
            return Operand(self.put(f"select {self.typed(args[0])}, {both}"), dtype, wide)
        if op == "convert":
            return self._converted(args[0], dtype)
        if len(args) == 1:
            return self._unary(op, args[0])
        return self.binary(op, *(self.widened(arg, wide) for arg in args))

    def binary(self, op: str, a: Operand, b: Operand) -> Operand:
        if op in ("div", "rem") and a.dtype.kind == "i":  # an unused row must not trap
            zero, one = (self.widened(self.constant(n, a.dtype), a.wide) for n in (0, 1))
            harmful = self.typed(self.binary("eq", b, zero))
            b = b._replace(name=self.put(f"select {harmful}, {self.typed(one)}, {self.typed(b)}"))
        names = {"f": _ON_FLOATS, "i": _ON_INTEGERS, "b": _ON_BOOLEANS}[a.dtype.kind]
        name = self.put(f"{names.get(op, op)} {self.typed(a)}, {b.name}")
        return Operand(name, BOOL if op in COMPARISONS else a.dtype, a.wide)

    def _unary(self, op: str, a: Operand) -> Operand:
        if op == "neg" and a.dtype.kind == "f":
            return a._replace(name=self.put(f"fneg {self.typed(a)}"))
        if op == "neg":
            return self.binary("sub", self.widened(self.constant(0, a.dtype), a.wide), a)
        if a.dtype.kind == "i":
            return self._call(f"llvm.abs.{self._suffix(a)}", [a, self.constant(0, BOOL)], a.wide)
        return self._call(f"llvm.{'f' * (op == 'abs')}{op}.{self._suffix(a)}", [a], a.wide)

    def _converted(self, a: Operand, dtype: np.dtype) -> Operand:
        result, grows = Operand("", dtype, a.wide), dtype.itemsize > a.dtype.itemsize
        if (kinds := a.dtype.kind + dtype.kind) == "fi":  # as in XLA, it saturates
            name = f"llvm.fptosi.sat.{self._suffix(result)}.{self._suffix(a)}"
            return self._call(name, [a], a.wide, dtype=dtype)
        how = {
            "ff": "fpext" if grows else "fptrunc", "ii": "sext" if grows else "trunc",
            "if": "sitofp", "bf": "uitofp", "bi": "zext",
        }[kinds]  # fmt: skip
        return result._replace(
            name=self.put(f"{how} {self.typed(a)} to {self.type(dtype, a.wide)}")
        )

    def _suffix(self, a: Operand) -> str:
        bits = 1 if a.dtype == BOOL else 8 * a.dtype.itemsize
        return f"v{self.lanes}" * a.wide + f"{'f' if a.dtype.kind == 'f' else 'i'}{bits}"

    def _call(
        self, name: str, args: Sequence[Operand], wide: bool, flags: str = "", dtype: Any = None
    ) -> Operand:
        dtype = args[0].dtype if dtype is None else dtype
        head = f"{self.type(dtype, wide)} @{name}"
        kinds = ", ".join(self.type(arg.dtype, arg.wide) for arg in args)
        self.declarations[f"declare {head}({kinds}) nounwind memory(none)"] = None
        listed = ", ".join(map(self.typed, args))
        return Operand(self.put(f"call {flags}{head}({listed})"), dtype, wide)

    def _lane(self, a: Operand, number: int) -> Operand:
        if not a.wide:
            return a
        return Operand(self.put(f"extractelement {self.typed(a)}, i32 {number}"), a.dtype)

    def _packed(self, lanes: Sequence[Operand]) -> Operand:
        packed = Operand("poison", lanes[0].dtype, True)
        for number, lane in enumerate(lanes):
            name = self.put(f"insertelement {self.typed(packed)}, {self.typed(lane)}, i32 {number}")
            packed = packed._replace(name=name)
        return packed

    # Memory. A row outside an array is moved into it, so an unused row reads nothing foreign.

    def row(self, base: str, index: Operand, stride: Any, rows: int) -> str:
        """The address of a row of `stride` bytes."""
        for name, end in (("smax", 0), ("smin", rows - 1)):
            self.declarations[f"declare i32 @llvm.{name}.i32(i32, i32)"] = None
            if not (index.name.startswith("%node") and rows == self.nodes):
                index = index._replace(
                    name=self.once(f"call i32 @llvm.{name}.i32(i32 {index.name}, i32 {end})")
                )
        long = self.once(f"zext i32 {index.name} to i64")
        offset = self.once(f"mul i64 {long}, {stride}")
        row = self.once(f"getelementptr i8, ptr {base}, i64 {offset}")
        # Unless it is frozen, LLVM weighs folding this into each access, in quadratic time.
        return self.once(f"freeze ptr {row}")

    def load(self, row: str, offset: int, dtype: np.dtype, wide: bool) -> Operand:
        place = self.put(f"getelementptr i8, ptr {row}, i64 {offset}")
        kind = self.type(dtype, wide, stored=True)
        name = self.put(f"load {kind}, ptr {place}, align {dtype.itemsize}")
        if dtype == BOOL:
            name = self.put(f"icmp ne {kind} {name}, zeroinitializer")
        return Operand(name, dtype, wide)

    def store(self, row: str, offset: int, operand: Operand) -> None:
        kind, name = self.type(operand.dtype, operand.wide, stored=True), operand.name
        if operand.dtype == BOOL:
            name = self.put(f"zext {self.typed(operand)} to {kind}")
        place = self.put(f"getelementptr i8, ptr {row}, i64 {offset}")
        self.line(f"store {kind} {name}, ptr {place}, align {operand.dtype.itemsize}")

    def record(self) -> Record:
        self.records.append(Record(len(self.records)))
        return self.records[-1]

    def slot(self, record: Record, value: Value) -> Slot:
        """Room for the value."""
        size = value.dtype.itemsize * (self.lanes if value.wide else 1)
        offset = _rounded(record.size, min(size & -size, ALIGNMENT))
        record.size = offset + size
        return Slot(record, offset, value.dtype, value.wide)

    def record_row(self, record: Record, index: Operand) -> str:
        return self.row(f"%record{record.number}", index, f"%size{record.number}", self.nodes)

    def read(self, slot: Slot, index: Operand) -> Operand:
        return self.load(self.record_row(slot.record, index), *slot[1:])

    def write(self, slot: Slot, index: Operand, operand: Operand) -> None:
        self.store(
            self.record_row(slot.record, index), slot.offset, self.widened(operand, slot.wide)
        )

    def layout(self) -> tuple[list[str], int]:
        """The instructions that place the records in `%scratch`, and its size."""
        lines, total = [], 0
        for record in self.records:
            size = _rounded(record.size, ALIGNMENT if record.size > ALIGNMENT / 2 else 8)
            lines.append(f"%record{record.number} = getelementptr i8, ptr %scratch, i64 {total}")
            lines.append(f"%size{record.number} = add i64 {size}, 0")
            total += _rounded(size * self.nodes, ALIGNMENT)
        return lines, total


def _rounded(size: int, unit: int) -> int:
    return -(-size // unit) * unit
