"""A Jetson's utilisation and power, from NVIDIA's tegrastats."""

import re
import shutil
import subprocess
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from statistics import fmean
from typing import NamedTuple

INTERVAL_MS = 100

# Some modules meter their whole input. The AGX Orin does not: it has three rails side by side,
# and a fourth, VDDQ_VDD2_1V8AO, that hangs from VIN_SYS_5V0 and must not be counted twice.
_INPUT_RAILS = ("VDD_IN", "VIN", "POM_5V_IN")
_AGX_ORIN_RAILS = ("VDD_GPU_SOC", "VDD_CPU_CV", "VIN_SYS_5V0")

_CPU = re.compile(r"\bCPU\s+\[([^\]]*)\]")
_GPU = re.compile(r"\bGR3D(?:_FREQ)?\s+(\d+)%")
_RAIL = re.compile(r"\b((?:VDD|VIN|POM)\w*)\s+(\d+)(?:mW|/)")


class Usage(NamedTuple):
    """Percent of all online cores, percent of the GPU, and the module's power. None: not shown."""

    cpu: float | None = None
    gpu: float | None = None
    watts: float | None = None


def parse(line: str) -> Usage:
    """One line. A rail's first figure is its present power; the others are since the start."""
    cores, gpu = _CPU.search(line), _GPU.search(line)
    rails = {name: int(milliwatts) / 1000 for name, milliwatts in _RAIL.findall(line)}
    watts = next((rails[name] for name in _INPUT_RAILS if name in rails), None)
    if watts is None and all(name in rails for name in _AGX_ORIN_RAILS):
        watts = sum(rails[name] for name in _AGX_ORIN_RAILS)
    return Usage(
        cpu=_mean(map(float, re.findall(r"(\d+)%", cores[1]))) if cores else None,
        gpu=float(gpu[1]) if gpu else None,
        watts=watts,
    )


def average(samples: Sequence[Usage]) -> Usage:
    """Each figure's mean, over the samples that have it."""
    return Usage(*map(_mean, zip(*samples, strict=True)))


@contextmanager
def sampling() -> Iterator[list[Usage]]:
    """A list that gains a sample ten times a second. It stays empty where tegrastats is absent."""
    samples: list[Usage] = []
    if not (program := shutil.which("tegrastats")):
        yield samples
        return
    # Into a pipe its lines would come a buffer at a time, and the last of them never.
    unbuffered = ["stdbuf", "-oL"] if shutil.which("stdbuf") else []
    with subprocess.Popen(
        [*unbuffered, program, "--interval", str(INTERVAL_MS)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:

        def read() -> None:
            for line in process.stdout or ():
                samples.append(parse(line))

        reader = threading.Thread(target=read)
        reader.start()
        try:
            yield samples
        finally:
            process.kill()
            reader.join()


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
