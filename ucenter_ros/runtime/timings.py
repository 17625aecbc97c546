"""Which device is faster at a piece of work: measuring that, and remembering it for this machine.

A piece of work has a name, which says all that its time depends on. Nothing here imports JAX.
"""

import hashlib
import importlib.metadata
import json
import math
import multiprocessing
import os
import platform
import resource
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ucenter_ros import __version__
from ucenter_ros.files import atomic_write
from ucenter_ros.runtime import cache
from ucenter_ros.runtime.probe import gpu_plugins

BATCH = "batch"  # any other work is a control loop
TIMEOUT = 1800.0  # s for one device, compiling included
# The computer, the module, JetPack's release and the driver.
_DESCRIPTIONS = (
    "/etc/machine-id",
    "/proc/device-tree/model",
    "/etc/nv_tegra_release",
    "/proc/driver/nvidia/version",
)


def measure(job: Callable[[], float], timeout: float = TIMEOUT) -> float | str:
    """The seconds that `job` returns in a process of its own, or why it returned none.

    A process keeps to one device, and a GPU can abort it.
    """
    spawn = multiprocessing.get_context("spawn")
    answers, sender = spawn.Pipe(duplex=False)
    child = spawn.Process(target=_answer, args=(job, sender), daemon=True)
    child.start()
    sender.close()
    try:
        if not answers.poll(timeout):
            return f"it did not finish in {timeout:g} s"
        return answers.recv()
    except EOFError:
        child.join(timeout)
        code = child.exitcode or 0
        return f"it crashed ({signal.strsignal(-code) if code < 0 else f'exit code {code}'})"
    finally:
        child.kill()
        child.join()
        answers.close()


def _answer(job: Callable[[], float], sender: Any) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    try:
        sender.send(float(job()))
    except Exception as error:
        sender.send(str(error) or type(error).__name__)


def remember(work: str, seconds: Mapping[str, float]) -> None:
    """Keep the time of each device that did the work, in place of any earlier ones."""
    if path := _path(work):
        with atomic_write(path) as file:
            file.write(json.dumps({"work": work, "seconds": dict(seconds)}).encode())


def faster(work: str) -> str | None:
    """The device that won at this work here, or None if it has not been measured."""
    if path := _path(work):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            seconds = json.loads(path.read_bytes())["seconds"]
            return "gpu" if 0 < seconds.get("gpu", 0) < seconds.get("cpu", math.inf) else "cpu"
    return None


@contextmanager
def at_stake(work: str) -> Iterator[None]:
    """If the process dies in this block, the measurement is forgotten."""
    path = _path(work)
    aside = Path(f"{path}.{os.getpid()}")
    with suppress(OSError):
        if path:
            path.replace(aside)
    try:
        yield
    finally:
        with suppress(OSError):
            if path:
                aside.replace(path)


def _path(work: str) -> Path | None:
    folder = cache.cache_folder().with_name("devices")
    name = hashlib.sha256(repr((work, _machine())).encode()).hexdigest()[:32]
    return None if cache.cache_fault(folder) else folder / f"{name}.json"


def _machine() -> list[object]:
    """All that a measurement holds for."""
    facts: list[object] = [__version__, platform.machine(), os.cpu_count(), gpu_plugins()]
    facts += [os.environ.get(name) for name in ("CUDA_VISIBLE_DEVICES", "XLA_FLAGS")]
    facts += [importlib.metadata.version(name) for name in ("jax", "jaxlib")]
    facts += sorted(
        point.dist.version
        for point in importlib.metadata.entry_points(group="jax_plugins")
        if point.dist
    )
    for description in _DESCRIPTIONS:
        with suppress(OSError):
            facts.append(Path(description).read_bytes())
    return facts
