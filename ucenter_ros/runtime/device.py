"""Choosing the device that JAX computes on, once for each process."""

import logging
import os
import sys
from collections.abc import Callable
from types import ModuleType

from ucenter_ros.errors import InputError
from ucenter_ros.runtime import cache
from ucenter_ros.runtime.probe import gpu_fault, gpu_plugins

DEVICES = ("auto", "cpu", "gpu")
GPU_REMEDY = "docs/jetson.md tells how to get a JAX that runs on the GPU"
_NVIDIA_FILES = ("/dev/nvidiactl", "/etc/nv_tegra_release")

_log = logging.getLogger(__name__)
_chosen: str | None = None


def prepare(device: str = "auto", warn: Callable[[str], object] = _log.warning) -> str:
    """Set JAX up for this process, before its first use, and return "cpu" or "gpu".

    `auto` takes a GPU that passes a trial, and else the CPU. `gpu` raises InputError with the
    reason instead, after which another device can be tried. Calling again is harmless.
    """
    global _chosen
    if device not in DEVICES:
        raise InputError(f"device is {device!r}; allowed: {', '.join(DEVICES)}")
    if _chosen is None:
        chosen = _choose(device, warn)
        _configure(chosen, warn)
        _chosen = chosen
    elif device not in ("auto", _chosen):
        reason = gpu_fault() if device == "gpu" else None
        raise InputError(
            _refusal(reason)
            if reason
            else f"device is '{device}', but JAX has started on the {_chosen.upper()} and cannot "
            "move: restart the process"
        )
    return _chosen


def gpu_expected() -> bool:
    """Whether this machine has an NVIDIA GPU or a GPU plugin, so that the CPU is a surprise."""
    return any(map(os.path.exists, _NVIDIA_FILES)) or bool(gpu_plugins())


def _refusal(reason: str) -> str:
    return f"device is 'gpu', but {reason}; {GPU_REMEDY}, or use 'cpu' or 'auto'"


def _choose(device: str, warn: Callable[[str], object]) -> str:
    if device == "cpu":
        return "cpu"
    if device == "auto" and (os.environ.get("JAX_PLATFORMS") == "cpu" or not gpu_expected()):
        return "cpu"
    reason = gpu_fault()
    if reason is None:
        return "gpu"
    if device == "gpu":
        raise InputError(_refusal(reason))
    warn(f"running on the CPU, because {reason}; {GPU_REMEDY}, or set device to 'cpu'")
    return "cpu"


def _configure(device: str, warn: Callable[[str], object]) -> None:
    # JAX would take 75% of the GPU's memory, which on a Jetson is the CPU's too.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if device == "cpu":
        _disarm_gpu_plugins()
    import jax

    jax.config.update("jax_platforms", "cpu" if device == "cpu" else "")
    jax.config.update("jax_default_matmul_precision", "highest")
    # Every result is needed at once, so handing the work to another thread only adds a wait.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    folder = cache.cache_folder()
    if fault := cache.cache_fault(folder):
        warn(f"every start will compile, because {fault}; set {cache.VARIABLE} to a private folder")
    else:
        cache.enable_cache(folder)


def _disarm_gpu_plugins() -> None:
    """JAX initialises every plugin even when kept to the CPU, and a broken one can abort there."""
    for name in gpu_plugins():
        inert = ModuleType(name)
        vars(inert)["initialize"] = lambda: None
        sys.modules.setdefault(name, inert)
