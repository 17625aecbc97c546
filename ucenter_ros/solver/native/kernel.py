"""A traced function as the text of one LLVM function, which XLA can call as an FFI handler."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.solver.native import arrays, translate
from ucenter_ros.solver.native.arrays import Array
from ucenter_ros.solver.native.assembly import ALIGNMENT, Assembly, Operand
from ucenter_ros.solver.native.flow import Flow
from ucenter_ros.solver.native.graph import Graph, Unsupported, Value

_MOST_OPERATIONS = 100_000  # LLVM would take longer than XLA, for code that outgrows the caches

# The offsets are those of XLA_FFI_CallFrame, XLA_FFI_Buffer and XLA_FFI_Metadata in XLA's c_api.h.
# On registration XLA sends an extension of type 1 in place of buffers, to ask for the version.
_EXTENSION, _ARGUMENTS, _RESULTS, _DATA = 8, 72, 112, 24
_HANDLER = """
define ptr @handler(ptr %frame) nounwind "min-legal-vector-width"="512" {{
  %extension.at = getelementptr i8, ptr %frame, i64 {extension}
  %extension = load ptr, ptr %extension.at
  %plain = icmp eq ptr %extension, null
  br i1 %plain, label %entry, label %extended
extended:
  %type.at = getelementptr i8, ptr %extension, i64 8
  %type = load i32, ptr %type.at
  %asked = icmp eq i32 %type, 1
  br i1 %asked, label %version, label %entry
version:
  %metadata.at = getelementptr i8, ptr %extension, i64 24
  %metadata = load ptr, ptr %metadata.at
  %version.at = getelementptr i8, ptr %metadata, i64 24
  store <3 x i32> <i32 0, i32 1, i32 0>, ptr %version.at, align 4
  ret ptr null
entry:
{body}
  ret ptr null
}}
{declarations}
"""


class Source(NamedTuple):
    """A kernel. Its last result is `scratch` bytes of working memory."""

    text: str
    scratch: int


class _Output(NamedTuple):
    value: Value
    result: int
    offset: int  # in bytes, as is the stride
    stride: int
    rows: range | None


def source(program: Any, known: dict[int, np.ndarray], nodes: int, lanes: int) -> Source:
    """The kernel of a jaxpr. It is given the arguments that are not `known`, by their numbers."""
    graph, code, given = Graph(nodes, lanes), Assembly(nodes, lanes), 0
    arguments = []
    for number, variable in enumerate(program.invars):
        if number in known:
            arguments.append(arrays.constant(graph, known[number]))
        else:
            arguments.append(
                arrays.argument(graph, given, variable.aval.shape, variable.aval.dtype)
            )
            given += 1
    results = translate.run(graph, program, arguments)
    outputs = [out for number, array in enumerate(results) for out in _outputs(number, array)]
    schedule = Flow(code, [output.value for output in outputs])
    if schedule.size > _MOST_OPERATIONS:
        raise Unsupported(f"it has {schedule.size} operations")
    _write(code, schedule, outputs)

    layout, scratch = code.layout()
    head = [*_buffers("in", _ARGUMENTS, given), *_buffers("out", _RESULTS, len(results) + 1)]
    head += [
        f"%beyond = getelementptr i8, ptr %out{len(results)}, i64 {ALIGNMENT - 1}",
        f"%scratch = call ptr @llvm.ptrmask.p0.i64(ptr %beyond, i64 -{ALIGNMENT})",
    ]
    code.declarations["declare ptr @llvm.ptrmask.p0.i64(ptr, i64)"] = None
    body = "\n".join(_flat([head, layout, code.block.lines]))
    text = _HANDLER.format(
        extension=_EXTENSION, body=body, declarations="\n".join(code.declarations)
    )
    return Source(text, scratch + ALIGNMENT)


def _outputs(number: int, array: Array) -> Iterator[_Output]:
    nodes, lanes = arrays.guessed(array.graph, array.shape)
    if array.nodes is not None and array.nodes != lanes:
        nodes = array.nodes
    elif nodes is not None and array.entries.shape[nodes] > 1:
        nodes = None
    if array.lanes is None and lanes is not None and array.entries.shape[lanes] > 1:
        lanes = None
    array = array.arranged(nodes, lanes, array.offset if nodes == array.nodes else 0)
    places, stride = arrays.offsets(array.shape, nodes, lanes)
    rows = None if nodes is None else range(array.offset, array.offset + array.shape[nodes])
    for value, place in zip(
        np.broadcast_to(array.entries, places.shape).flat, places.flat, strict=True
    ):
        if lanes is not None and not value.wide:
            value = array.graph.make(
                "pack", (value,) * array.graph.lanes, value.dtype, wide=True, free=False
            )
        size = value.dtype.itemsize
        yield _Output(value, number, int(place) * size, stride * size, rows)


def _write(code: Assembly, schedule: Flow, outputs: Sequence[_Output]) -> None:
    """The stores of the results. A node that a result lacks writes to a spare row instead."""
    looped = [output for output in outputs if output.rows is not None]
    single = [output for output in outputs if output.rows is None]
    spare = code.record()
    spare.size = ALIGNMENT * code.lanes

    def store(number: int, operand: Operand, node: Operand) -> None:
        _, result, offset, stride, rows = looped[number]
        assert rows is not None
        index = node._replace(name=code.once(f"sub i32 {node.name}, {rows.start}"))
        row = code.row(f"%out{result}", index, stride, len(rows))
        if len(rows) < code.nodes:
            inside = code.once(f"icmp ult i32 {index.name}, {len(rows)}")
            place = code.put(f"getelementptr i8, ptr {row}, i64 {offset}")
            row, offset = code.put(f"select i1 {inside}, ptr {place}, ptr %record{spare.number}"), 0
        code.store(row, offset, operand)

    schedule.prepare([output.value for output in outputs])
    if looped:
        schedule.over_nodes([output.value for output in looped], store)
    for output, operand in zip(single, schedule.operands([o.value for o in single]), strict=True):
        code.store(f"%out{output.result}", output.offset, operand)


def _buffers(name: str, offset: int, count: int) -> Iterator[str]:
    """The addresses of the arguments or the results, from the call's frame."""
    yield f"%{name}s.at = getelementptr i8, ptr %frame, i64 {offset}"
    yield f"%{name}s = load ptr, ptr %{name}s.at"
    for number in range(count):
        own = f"%{name}{number}"
        yield f"{own}.a = getelementptr ptr, ptr %{name}s, i64 {number}"
        yield f"{own}.b = load ptr, ptr {own}.a"
        yield f"{own}.c = getelementptr i8, ptr {own}.b, i64 {_DATA}"
        yield f"{own} = load ptr, ptr {own}.c"


def _flat(lines: Sequence[Any]) -> Iterator[str]:
    for line in lines:
        if isinstance(line, str):
            yield line
        else:
            yield from _flat(line)
