"""The JAX primitive that runs a function as one kernel on a CPU, and as it is anywhere else."""

import functools
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ucenter_ros.solver.native import kernel, machine
from ucenter_ros.solver.native.graph import Unsupported

VARIABLE = "UCENTER_NATIVE"  # 0 leaves everything to XLA
_MOST_LANES = 32

Results = TypeVar("Results")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Traced:
    """A function without arguments. The arrays that it closes over are known, or else operands."""

    program: Any
    known: dict[int, np.ndarray]
    nodes: int
    lanes: int

    def __call__(self, *operands: Any) -> list[Any]:
        given = iter(operands)
        count = len(self.known) + len(operands)
        arguments = [self.known[n] if n in self.known else next(given) for n in range(count)]
        return jax.core.eval_jaxpr(self.program, [], *arguments)

    @functools.cached_property
    def handler(self) -> tuple[str, int] | None:
        """The kernel's name and its bytes of scratch, unless the function is left to XLA."""
        try:
            source = kernel.source(self.program, self.known, self.nodes, self.lanes)
            return machine.install(source.text), source.scratch
        except Unsupported as reason:
            _log.info("XLA compiles a part of the solver, which is slower, because %s", reason)
        except Exception:  # a later JAX may have changed a primitive, which must only cost speed
            _log.warning("XLA compiles a part of the solver, which is slower", exc_info=True)
        return None


def takes(lanes: int) -> bool:
    """Whether a kernel is tried for so many lanes."""
    return lanes <= _MOST_LANES and os.environ.get(VARIABLE) != "0"


def as_kernel(function: Callable[[], Results], nodes: int, lanes: int) -> Results:
    """`function()`, inside a trace. Its arrays have an axis of `nodes`, and the `lanes` last."""
    if not takes(lanes):
        return function()
    closed, shapes = jax.make_jaxpr(function, return_shape=True)()
    if closed.effects:  # such as a print in a user's function
        return function()
    traced = [isinstance(value, jax.core.Tracer) for value in closed.consts]
    program = jax.make_jaxpr(lambda *given: jax.core.eval_jaxpr(closed.jaxpr, given))(
        *closed.consts
    )
    known = {
        number: np.asarray(value, aval.dtype)
        for number, (value, aval) in enumerate(zip(closed.consts, program.in_avals, strict=True))
        if not traced[number]
    }
    operands = [value for value, is_traced in zip(closed.consts, traced, strict=True) if is_traced]
    results = _kernel.bind(*operands, function=_Traced(program.jaxpr, known, nodes, lanes))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _by_xla(context: Any, *operands: Any, function: _Traced) -> Any:
    return mlir.lower_fun(function, multiple_results=True)(context, *operands)


def _on_cpu(context: Any, *operands: Any, function: _Traced) -> Any:
    # An exported program may run in a process that does not have the kernel.
    if context.module_context.lowering_parameters.for_export or function.handler is None:
        return _by_xla(context, *operands, function=function)
    name, scratch = function.handler
    shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in context.avals_out]
    call = jax.ffi.ffi_call(name, [*shapes, jax.ShapeDtypeStruct((scratch,), np.uint8)])
    return mlir.lower_fun(lambda *given: call(*given)[:-1], multiple_results=True)(
        context, *operands
    )


def _mapped(operands: Any, axes: Any, function: _Traced) -> Any:
    results = jax.vmap(function, tuple(axes))(*operands)
    return results, [0] * len(results)


def _derivative(operands: Any, tangents: Any, function: _Traced) -> Any:
    return jax.jvp(function, tuple(operands), tuple(map(ad.instantiate_zeros, tangents)))


_kernel = Primitive("ucenter_kernel")
_kernel.multiple_results = True
_kernel.def_impl(lambda *operands, function: function(*operands))
_kernel.def_abstract_eval(lambda *_, function: [atom.aval for atom in function.program.outvars])
mlir.register_lowering(_kernel, _by_xla)
mlir.register_lowering(_kernel, _on_cpu, platform="cpu")
batching.primitive_batchers[_kernel] = _mapped
ad.primitive_jvps[_kernel] = _derivative
