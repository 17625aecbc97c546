"""Choosing the device that JAX computes on, once for each process."""

import logging
import os
import sys
from collections.abc import Callable
from types import ModuleType

from ucenter_ros.errors import InputError
from ucenter_ros.runtime import cache, timings
from ucenter_ros.runtime.probe import gpu_fault, gpu_plugins

DEVICES = ("auto", "cpu", "gpu")
GPU_REMEDY = "docs/jetson.md tells how to get a JAX that runs on the GPU"
_NVIDIA_FILES = ("/dev/nvidiactl", "/etc/nv_tegra_release")

_log = logging.getLogger(__name__)
_chosen: str | None = None


def prepare(
    device: str = "auto", warn: Callable[[str], object] = _log.warning, work: str | None = None
) -> str:
    """Set JAX up for this process, before its first use, and return "cpu" or "gpu".

    `auto` takes the GPU only where `ucenter compile` has measured it faster at this `work`, which
    is BATCH or the name of a control loop. `gpu` raises InputError with the reason if the GPU fails
    a trial, after which another device can be tried. Calling again is harmless.
    """
    global _chosen
    if device not in DEVICES:
        raise InputError(f"device is {device!r}; allowed: {', '.join(DEVICES)}")
    if _chosen is None:
        chosen = _choose(device, warn, work)
        _configure(chosen, warn)
        if (device, chosen) == ("auto", "gpu") and work and not _gpu_starts(work, warn):
            chosen = "cpu"
        _chosen = chosen
    elif (device, _chosen) == ("auto", "gpu") and work and timings.faster(work) != "gpu":
        raise InputError(
            "device is 'auto', but JAX has started on the GPU, which is not measured faster at "
            "this work, and cannot move: restart the process, or set device to 'gpu'"
        )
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


def _choose(device: str, warn: Callable[[str], object], work: str | None) -> str:
    if device == "gpu" and (reason := gpu_fault()):
        raise InputError(_refusal(reason))
    if device != "auto":
        return device
    if work is None or os.environ.get("JAX_PLATFORMS") == "cpu" or not gpu_expected():
        return "cpu"
    winner = timings.faster(work)
    if winner is None and gpu_plugins():
        command = "ucenter compile --planner" if work == timings.BATCH else "ucenter compile"
        warn(
            "running on the CPU, because the GPU has not been measured at this work; "
            f"run `{command}` with the same parameters, or set device to 'cpu'"
        )
        return "cpu"
    # A control loop may be restarting in the air, and cannot wait for a trial in another process.
    if winner == "cpu" or (winner == "gpu" and work != timings.BATCH):
        return winner
    if reason := gpu_fault():
        _fall_back(reason, warn)
    return "cpu" if reason else "gpu"


def _gpu_starts(work: str, warn: Callable[[str], object]) -> bool:
    """Start JAX, on the CPU if the GPU has gone. If that aborts, the next process keeps off it."""
    import jax

    with timings.at_stake(work):
        try:
            jax.devices("gpu")
        except RuntimeError as error:
            jax.config.update("jax_platforms", "cpu")
            _fall_back(f"the GPU did not start: {error}", warn)
            return False
    return True


def _fall_back(reason: str, warn: Callable[[str], object]) -> None:
    warn(f"running on the CPU, because {reason}; {GPU_REMEDY}, or set device to 'cpu'")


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
