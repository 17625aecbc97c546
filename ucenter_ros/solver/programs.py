"""Whole programs in the compilation cache, so that a later process need not even trace them.

JAX's own cache is keyed by the traced program, and tracing takes seconds. Here there are two files:

    program_KEY      keyed by all that decides the trace: facts about it, and its executable's name
    executable_KEY   keyed by the trace, so an edit that leaves it as it was compiles nothing

The first is only for the package's own functions, whose sources are known.
"""

import hashlib
import logging
import os
import pickle
import re
import secrets
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jaxlib
import llvmlite
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from ucenter_ros import sources
from ucenter_ros.runtime.compilations import LOADED
from ucenter_ros.solver import stored
from ucenter_ros.solver.compilation import compiler_options, fast_jit
from ucenter_ros.solver.native import call, machine

_log = logging.getLogger(__name__)
# Of JAX's options, all but these are taken to change a program.
_INCIDENTAL = re.compile(r"jax_(compilation_cache|persistent_cache|log|platform|traceback)")


class Recipe(NamedTuple):
    """What to compile, and the facts about it that only tracing finds."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    facts: Any = None
    quick: bool = False  # as for `fast_jit`


def load_or_compile(
    identity: object, recipe: Callable[[], Recipe], device: Any = None
) -> tuple[Any, Any]:
    """The compiled function and the facts. `recipe` is not called if they are stored.

    The `repr` of `identity` must tell apart all that `recipe` may give. With None, it is left to
    JAX's cache.
    """
    device = device or _default_device()
    code = sources.digest() if identity is not None and stored.enabled() else None
    if code is None:
        function, arguments, facts, quick = recipe()
        return fast_jit(function, quick).lower(*arguments).compile(), facts

    setting = _setting(device)
    name = f"program_{_hash(identity, code, setting)}"
    if content := stored.read(name):
        executable, trees, facts = pickle.loads(content)
        if compiled := _load(executable, trees, device):
            return compiled, facts

    function, arguments, facts, quick = recipe()
    lowered, text = _lowered(function, arguments, quick)
    called = set(re.findall(r"custom_call @([\w$.]+)", text))
    if not called <= set(machine.objects):
        # JAX sets up LAPACK and its kin while it lowers. Called without that, they crash.
        _log.info("every start will trace a program, because it calls %s", sorted(called))
        return fast_jit(function, quick).lower(*arguments).compile(), facts
    trees, constants = (lowered.in_tree, lowered.out_tree), _constants(lowered, text)
    trace = name if constants is None else (text, constants, lowered.args_info)
    executable = f"executable_{_hash(trace, compiler_options(quick), setting)}"
    if not (compiled := _load(executable, trees, device)):
        _store(executable, compiled := lowered.compile(), called)
    if sources.digest() == code:  # tracing may have imported a file that has changed
        stored.write(name, pickle.dumps((executable, trees, facts)))
    return compiled, facts


def _default_device() -> Any:
    chosen = jax.config.jax_default_device
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _setting(device: Any) -> object:
    """All outside the package that may change a program."""
    return (
        [module.__version__ for module in (jax, jaxlib, np, llvmlite)],
        sys.version,
        machine.processor(),
        (device.platform, device.device_kind, device.id, device.client.platform_version),
        [os.environ.get(variable, "") for variable in ("XLA_FLAGS", call.VARIABLE)],
        sorted(item for item in jax.config.values.items() if not _INCIDENTAL.match(item[0])),
    )


def _lowered(function: Callable[..., Any], arguments: Any, quick: bool) -> tuple[Any, str]:
    """The lowered function, under a name that JAX's cache cannot know, and its text without it.

    An executable that came from that cache is serialised without its machine code.
    """

    def renamed(*given: Any) -> Any:
        return function(*given)

    renamed.__name__ = renamed.__qualname__ = f"program_{secrets.token_hex(8)}"
    lowered = fast_jit(renamed, quick, keep_unused=True).lower(*arguments)
    return lowered, lowered.as_text().replace(renamed.__name__, "")


def _constants(lowered: Any, text: str) -> list[bytes] | None:
    """The constants that newer JAX moves from the text to arguments. None unless all are found."""
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    main = text.partition("@main(")[2].partition("\n")[0]
    if len(re.findall(r"%arg\d+:", main)) != len(constants) + lowered.in_tree.num_leaves:
        return None
    return [np.asarray(constant).tobytes() for constant in constants]


def _load(name: str, trees: tuple[Any, Any], device: Any) -> Any:
    began = time.perf_counter()
    if (content := stored.read(name)) is None:
        return None
    try:
        kernels, executable = pickle.loads(content)
        for kernel, code in kernels.items():
            machine.load(kernel, code)
        compiled = deserialize_and_load(executable, *trees, device.client, [device])
    except Exception as error:
        _log.warning("compiling again, because %s did not load: %r", name, error)
        return None
    jax.monitoring.record_event_duration_secs(LOADED, time.perf_counter() - began)
    if jax.config.jax_log_compiles:
        _log.warning("Compiling was spared: loaded %s", name)
    return compiled


def _store(name: str, compiled: Any, called: set[str]) -> None:
    try:
        kernels = {kernel: machine.objects[kernel] for kernel in called}
        content = pickle.dumps((kernels, serialize(compiled)[0]))
    except Exception as error:
        _log.warning("every start will compile a program, which cannot be stored: %r", error)
    else:
        stored.write(name, content)
