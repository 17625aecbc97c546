"""Running each contender in a process of its own, in its own environment, on chosen cores."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).resolve().parent
PEERS = HERE.parent / "peers"
ENVIRONMENTS = HERE.parent.parent / ".peers"
# acados bundles a CasADi of its own, built for this Python alone.
PEER_PYTHON = "3.12"
REQUIREMENTS = {"acados": "acados", "fatrop": "fatrop_ilqr", "ilqr": "fatrop_ilqr"}


class Processes:
    """Runs one process at a time in `folder`, which also holds a compilation cache of its own."""

    def __init__(self, folder: Path, cores: list[int]) -> None:
        self.folder, self.cores = folder, cores

    def own(self, job: str, *arguments: Any, cores: int = 1) -> dict[str, np.ndarray]:
        """A job of own.py."""
        return self._collect([sys.executable, HERE / "own.py", job], arguments, cores)

    def peer(self, name: str, *arguments: Any) -> dict[str, np.ndarray]:
        return self._collect([peer_python(name), PEERS / f"run_{name}.py"], arguments, 1)

    def peak(self) -> float:
        """Multiply-adds a second."""
        flags = ["-O2", "-march=native", "-ffp-contract=fast"]
        self._run(["cc", *flags, HERE / "peak.c", "-o", "peak"], 1)
        return float(self._run([self.folder / "peak"], 1))

    def _collect(self, command: list, arguments: tuple, cores: int) -> dict[str, np.ndarray]:
        """A dictionary among the arguments is passed as a JSON file."""
        words, began = [], time.perf_counter()
        for argument in arguments:
            if isinstance(argument, dict):
                (self.folder / "problems.json").write_text(json.dumps(argument))
            words.append("problems.json" if isinstance(argument, dict) else str(argument))
        self._run([*command, "result.npz", *words], cores)
        name = " ".join([Path(command[1]).name, *command[2:], *words])
        print(f"{time.perf_counter() - began:5.0f} s  {name}", file=sys.stderr, flush=True)
        with np.load(self.folder / "result.npz") as result:
            return dict(result)

    def _run(self, command: list, cores: int) -> str:
        environment = {**os.environ, "UCENTER_CACHE_DIR": str(self.folder)}
        if command[0] != sys.executable:
            environment.pop("PYTHONPATH", None)  # a sourced ROS's packages are for another Python
        pinned = ["taskset", "--cpu-list", ",".join(map(str, self.cores[:cores])), *command]
        done = subprocess.run(
            pinned, cwd=self.folder, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"{command[:2]} failed:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
        return done.stdout


def peer_python(name: str) -> Path:
    """The peer's interpreter. Its environment is made on first use, and when its pins change."""
    wanted, folder = PEERS / f"{REQUIREMENTS[name]}.txt", ENVIRONMENTS / REQUIREMENTS[name]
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
