"""Derivatives for functions that take a square root of zero.

A length has no derivative at zero, so JAX gives NaN there even for `norm(u)**2` and `norm(v) * v`,
which are smooth. A start at rest, or a guess of no control, is exactly there. With each root taken
of a hair more, they get their true derivatives, and no value changes by more than 1e-12.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Literal

_HAIR = 1e-24  # its power of -3/2, in a second derivative, still fits float32


def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, which returns one array, with its roots kept off zero."""

    def call(*arguments: Any) -> Any:
        program = jax.make_jaxpr(function)(*arguments)
        return _run(program, jax.tree.leaves(arguments))[0]

    return call


def _run(program: Any, arguments: Sequence[Any]) -> list[Any]:
    jaxpr = program.jaxpr
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    values.update(zip(jaxpr.constvars, program.consts, strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        results = _apply(equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(equation: Any, inputs: list[Any]) -> Sequence[Any]:
    primitive = equation.primitive
    if primitive.name in ("pjit", "jit"):
        return _run(equation.params["jaxpr"], inputs)
    if primitive.name == "sqrt":
        inputs = [inputs[0] + _HAIR]
    params = primitive.get_bind_params(equation.params)
    inner, params = params if isinstance(params, tuple) else ((), params)  # a pair in older JAX
    results = primitive.bind(*inner, *inputs, **params)
    return results if primitive.multiple_results else [results]
