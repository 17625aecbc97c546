"""Stored programs: they load without a trace, are never stale, and damage only costs time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ucenter_ros
from ucenter_ros import runtime
from ucenter_ros.solver import stored
from ucenter_ros.solver.programs import Recipe, load_or_compile

ONES = np.ones(500, np.float32)
CHILD = """
import numpy as np, ucenter_ros
from ucenter_ros import runtime
runtime.prepare("cpu")
from ucenter_ros.gain import GAIN
from ucenter_ros.solver.native import as_kernel, machine
from ucenter_ros.solver.programs import Recipe, load_or_compile

ones = np.ones((5, 8), np.float32)
def recipe():
    print("traced")
    return Recipe(lambda a: as_kernel(lambda: (GAIN * a).sum(0), 5, 8).sum(), (ones,))
print(load_or_compile("sum", recipe)[0](ones), "by", len(machine.objects), "kernel")
open(ucenter_ros.gain.__file__, "w").write("GAIN = 3")
print(load_or_compile("sum", recipe)[0](ones))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Of our own files. JAX's stay where they are, since it chooses their folder only once."""
    monkeypatch.setattr(stored, "_path", lambda name: tmp_path / name)
    return tmp_path


def traces(identity="scale", gain=2.0):
    """Whether the program had to be traced. It must be right in any case."""
    asked = []

    def recipe():
        asked.append(True)
        return Recipe(lambda a: {"scaled": a * (gain * ONES)}, (ONES,), facts=gain)

    compiled, facts = load_or_compile(identity, recipe)
    assert facts == gain and (compiled(ONES)["scaled"] == gain).all()
    return bool(asked)


def test_a_load_needs_no_trace_and_is_counted(folder):
    assert traces()
    with runtime.count_compilations() as programs:
        assert not traces()
    assert (programs.count, programs.from_cache) == (1, 1)


def test_only_the_same_trace_with_the_same_constants_shares_an_executable(folder):
    assert traces("one") and traces("same") and not traces("same")
    assert len(list(folder.glob("executable_*"))) == 1
    assert traces("other", gain=3.0) and not traces("other", gain=3.0)


def test_a_function_without_an_identity_is_not_stored(folder):
    assert traces(None) and traces(None, gain=3.0) and not list(folder.iterdir())


@pytest.mark.parametrize(
    "name, value",
    [
        *((f"{module}.__version__", "99") for module in ("jax", "jaxlib", "numpy", "llvmlite")),
        ("sys.version", f"{sys.version} "),
        ("ucenter_ros.solver.native.machine.processor", lambda: ("another", "", "")),
        ("XLA_FLAGS", "--xla_backend_optimization_level=2"),
        ("UCENTER_NATIVE", "off"),
    ],
)
def test_another_setting_has_another_program(folder, monkeypatch, name, value):
    assert traces()
    (monkeypatch.setenv if name.isupper() else monkeypatch.setattr)(name, value)
    assert traces() and len(list(folder.glob("executable_*"))) == 2


def test_jaxs_options_count_too(folder):
    assert traces()
    with jax.default_matmul_precision("bfloat16"):
        assert traces()
    jax.config.update("jax_enable_x64", True)
    try:
        assert traces()
    finally:
        jax.config.update("jax_enable_x64", False)
    assert not traces()


@pytest.mark.parametrize("kind", ["program", "executable"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + b"\xa5\x5a" + data[101:]],
)
def test_a_damaged_file_is_replaced(folder, kind, damage):
    assert traces()
    (path,) = folder.glob(f"{kind}_*")
    path.write_bytes(damage(path.read_bytes()))
    assert traces() and not traces()


def test_a_whole_file_that_does_not_load_is_replaced(folder):
    assert traces()
    (path,) = folder.glob("executable_*")
    stored.write(path.name, b"no program")
    assert traces() and not traces()


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    folder.rmdir()
    folder.touch()  # which stops root too
    assert traces() and traces()


def test_a_program_that_calls_lapack_is_not_stored(folder):
    recipe = Recipe(jnp.linalg.cholesky, (np.eye(2, dtype=np.float32),))
    assert load_or_compile("factor", lambda: recipe)[0](*recipe.arguments)[0, 0] == 1
    assert not list(folder.iterdir())


def test_another_process_loads_the_kernels_unless_a_source_has_changed(tmp_path):
    package = shutil.copytree(Path(ucenter_ros.__file__).parent, tmp_path / "ucenter_ros")
    environment = {**os.environ, "UCENTER_CACHE_DIR": str(tmp_path), "UCENTER_NATIVE": "1"}

    def run(source):
        (package / "gain.py").write_text(source)
        command = [sys.executable, "-c", CHILD]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    # Each child then edits the source under itself, after which it must neither load nor store.
    assert run("GAIN = 2.0") == "traced\n80.0 by 1 kernel\ntraced\n80.0\n"
    assert run("GAIN = 2.0") == "80.0 by 1 kernel\ntraced\n80.0\n"
    assert run("GAIN = 3").startswith("traced\n120.0")
