"""Each contender in a process of its own, in its own environment, on chosen cores, taking turns."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from peers.exchange import READY

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
PEERS, ENVIRONMENTS = HERE.parent / "peers", ROOT / ".peers"
# acados bundles a CasADi of its own, built for this Python alone.
PEER_PYTHON = "3.12"
REQUIREMENTS = {"fatrop": "fatrop_ilqr", "ilqr": "fatrop_ilqr"}

Rounds = list[dict[str, np.ndarray]]


class Contender(NamedTuple):
    """The result's path goes between the command and the arguments. A dictionary goes as JSON."""

    command: list[Any]
    arguments: tuple[Any, ...]
    cores: int = 1
    ours: bool = False


def own(job: str, *arguments: Any, cores: int = 1, environment: str = "") -> Contender:
    """A job of own.py, with this JAX or with that of a file in peers/."""
    python = peer_python(environment) if environment else sys.executable
    return Contender([python, HERE / "own.py", job], arguments, cores, ours=True)


def peer(name: str, *arguments: Any) -> Contender:
    return Contender([peer_python(name), PEERS / f"run_{name}.py"], arguments)


class Processes:
    """Only one of them runs at a time. `folder` also holds a compilation cache of their own."""

    def __init__(self, folder: Path, cores: list[int]) -> None:
        self.folder, self.cores, self._numbers = folder, cores, itertools.count()

    def in_turns(self, rounds: int, contenders: dict[str, Contender]) -> dict[str, Rounds]:
        """What each gave in each round. A slow spell of the machine falls on a whole round."""
        with ExitStack() as stack:
            started = {name: self._start(stack, name, each) for name, each in contenders.items()}
            results: dict[str, Rounds] = {name: [] for name in contenders}
            for number, name in itertools.product(range(rounds), contenders):
                process, folder = started[name]
                print(number, rounds, file=process.stdin, flush=True)
                _wait(name, process)
                with np.load(folder / "result.npz") as result:
                    results[name].append(dict(result))
        return results

    def peak(self) -> float:
        """Multiply-adds a second."""
        program, flags = self.folder / "peak", ["-O2", "-march=native", "-ffp-contract=fast"]
        subprocess.run(["cc", *flags, HERE / "peak.c", "-o", program], check=True)
        return float(subprocess.check_output(self._pinned([program], 1)))

    def _pinned(self, command: list[Any], cores: int) -> list[Any]:
        return ["taskset", "--cpu-list", ",".join(map(str, self.cores[:cores])), *command]

    def _start(self, stack: ExitStack, name: str, contender: Contender) -> tuple[Any, Path]:
        """It compiles, and then waits. Closing its input ends it."""
        folder, began = self.folder / str(next(self._numbers)), time.perf_counter()
        folder.mkdir()
        words = []
        for argument in contender.arguments:
            if isinstance(argument, dict):
                (folder / "problems.json").write_text(json.dumps(argument))
            words.append("problems.json" if isinstance(argument, dict) else str(argument))
        environment = {**os.environ, "UCENTER_CACHE_DIR": str(self.folder)}
        environment.pop("PYTHONPATH", None)  # a sourced ROS's packages are for another Python
        if contender.ours:
            environment["PYTHONPATH"] = f"{ROOT}:{HERE.parent}"
        process = subprocess.Popen(
            self._pinned([*contender.command, "result.npz", *words], contender.cores),
            cwd=folder, env=environment, text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip
        _wait(name, stack.enter_context(process))
        print(f"{time.perf_counter() - began:5.0f} s  {name}", file=sys.stderr, flush=True)
        return process, folder


def _wait(name: str, process: Any) -> None:
    said = []
    for line in process.stdout:
        if READY in line:
            return
        said.append(line)
    raise SystemExit(f"{name} failed:\n{''.join(said[-40:])}")


def peer_python(name: str) -> Path:
    """The interpreter of an environment, which is made on first use and when its pins change."""
    name = REQUIREMENTS.get(name, name)
    wanted, folder = PEERS / f"{name}.txt", ENVIRONMENTS / name
    python, installed = folder / "bin" / "python", folder / "installed.txt"
    if not (python.exists() and installed.exists() and installed.read_text() == wanted.read_text()):
        print(f"installing {name} into {folder}", file=sys.stderr, flush=True)
        subprocess.run([_base_python(), "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-I", "-m", "pip", "install", "-q", "-r", wanted], check=True)
        shutil.copy(wanted, installed)
    return python


def _base_python() -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [
        os.environ.get("PEER_PYTHON"),
        sys.executable,
        f"python{PEER_PYTHON}",
        *map(str, pyenv.glob(f"versions/{PEER_PYTHON}.*/bin/python")),
    ]
    for python in filter(shutil.which, filter(None, candidates)):
        version = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
        if version.startswith(f"Python {PEER_PYTHON}."):
            return python
    raise SystemExit(f"the peers need Python {PEER_PYTHON}: install it, or set PEER_PYTHON to it")
