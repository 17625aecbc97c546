"""`jax.jit` with the compiler options that suit this solver."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.extend

# JAX moved this after 0.6.
_trace_state = getattr(jax.extend.core, "get_opaque_trace_state", None) or (
    jax.core.get_opaque_trace_state  # type: ignore[attr-defined]
)

# Options come and go between releases of XLA, so each is used only where it exists.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # This splits each sum over the nodes into several kernels, and a third more time to compile.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}

_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    # What is moved out of a loop becomes a kernel of its own, which costs more than it saves.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,"
    "while-loop-expensive-invariant-code-motion",
}


def compiler_options(quick: bool) -> dict[str, Any]:
    """Those that `fast_jit` gives XLA."""
    return _options(quick and jax.default_backend() == "cpu")


@functools.cache
def _options(quick: bool) -> dict[str, Any]:
    known = {}
    for name, value in {**_CPU_OPTIONS, **(_QUICK if quick else {})}.items():
        try:
            jax.jit(lambda: None).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


class fast_jit:
    """Like `jax.jit`, for a function that calls the solver. Inside another trace it is inlined.

    `quick` compiles in about half the time, and slows only code that works on large arrays.
    """

    def __init__(self, function: Callable[..., Any], quick: bool = False, **options: Any) -> None:
        self._function, self._quick, self._jit_options = function, quick, options
        self._nested = jax.jit(function, **options)

    @functools.cached_property
    def _outermost(self) -> Any:
        options = compiler_options(self._quick)
        return jax.jit(self._function, compiler_options=options, **self._jit_options)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        # JAX refuses compiler options on all but the outermost jit.
        return (self._nested if tracing() else self._outermost)(*arguments, **named)

    def lower(self, *arguments: Any, **named: Any) -> Any:
        """As `jax.jit(...).lower`, to compile ahead of time."""
        return self._outermost.lower(*arguments, **named)


def tracing() -> bool:
    """Whether this runs under `jit` or another transformation."""
    here = _trace_state("nnx")
    with jax.core.eval_context():
        return here != _trace_state("nnx")
