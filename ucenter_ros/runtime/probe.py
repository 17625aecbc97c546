"""Trying the GPU in a child process.

A JAX built without code for this GPU lists the device, then aborts the process at the first
matrix product. An abort cannot be caught, so it must happen in another process.
"""

import importlib.metadata
import importlib.util
import os
import pkgutil
import signal
import subprocess
import sys

TIMEOUT = 120.0

_TRIAL = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import jax, jax.numpy as jnp
ones = jax.device_put(jnp.ones((16, 32, 32)), jax.devices("gpu")[0])
product = jax.jit(lambda a: jnp.matmul(jnp.sqrt(a), a, precision="highest"))(ones)
if not (product == 32).all():
    raise SystemExit("a matrix product on the GPU gave a wrong answer")
"""


def gpu_plugins() -> list[str]:
    """The modules of JAX's installed GPU plugins, found as JAX finds them but not imported."""
    names = {point.value for point in importlib.metadata.entry_points(group="jax_plugins")}
    if spec := importlib.util.find_spec("jax_plugins"):
        modules = pkgutil.iter_modules(spec.submodule_search_locations or [], "jax_plugins.")
        names.update(module.name for module in modules)
    return sorted(name for name in names if "cuda" in name or "rocm" in name)


def gpu_fault(timeout: float = TIMEOUT) -> str | None:
    """Why JAX cannot compute on a GPU here, or None when it can."""
    if not gpu_plugins():
        return "this JAX has no GPU plugin"
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL],
            env={**os.environ, "JAX_PLATFORMS": "", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        return f"a trial on the GPU did not finish in {timeout:g} s"
    except OSError as error:
        return f"a trial on the GPU could not start: {error}"
    if trial.returncode == 0:
        return None
    killed = trial.returncode < 0
    outcome = f"crashed ({signal.strsignal(-trial.returncode)})" if killed else "failed"
    return f"a trial on the GPU {outcome}: {_cause(trial.stderr)}"


def _cause(stderr: str) -> str:
    """The last line that is not part of a native stack trace."""
    lines = [line.strip() for line in stderr.splitlines()]
    messages = [line for line in lines if line and not line.startswith(("@", "***"))]
    return messages[-1][:400] if messages else "it left no message"
