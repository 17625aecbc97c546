"""`ucenter compile`, and the start that follows it."""

import functools
import os
import subprocess
import sys

import pytest

from ucenter_ros.cli import compile as ahead
from ucenter_ros.cli.main import main
from ucenter_ros.runtime import timings

START = """
import sys
from ucenter_ros import runtime
runtime.prepare("cpu")
from ucenter_ros.control import Settings, Supervisor
from ucenter_ros.mpc import program
del program.packed_step
with runtime.count_compilations() as programs:
    Supervisor(Settings())
slow = {"scipy.linalg", "scipy.optimize", "scipy.spatial", "numba.np.arraymath"}
print(programs.count, programs.from_cache, *slow & set(sys.modules))
"""
JOB = """
import os
def job(recorded, device, timed):
    return recorded[device] if timed and device in recorded else os.abort()
"""


def test_afterwards_the_controller_starts_with_no_trace_and_no_slow_import(capsys):
    assert main(["compile", "--device", "cpu"]) == 0
    assert "controller: ready" in capsys.readouterr().out
    assert subprocess.check_output([sys.executable, "-c", START], text=True) == "1 1\n"


@pytest.mark.parametrize(
    "recorded, winner",
    [({"cpu": 2, "gpu": 1}, "gpu"), ({"cpu": 1, "gpu": 2}, "cpu"), ({"cpu": 2}, "cpu")],
)
def test_auto_takes_the_winner(tmp_path, monkeypatch, recorded, winner):
    (tmp_path / "recorded_job.py").write_text(JOB)
    monkeypatch.syspath_prepend(tmp_path)
    from recorded_job import job

    monkeypatch.setenv("UCENTER_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(ahead, "gpu_expected", lambda: True)
    monkeypatch.setattr(ahead, "gpu_fault", lambda: None)
    assert ahead.prepare("controller", "step", "auto", functools.partial(job, recorded))
    assert timings.faster("step") == winner


def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, capsys):
    file = tmp_path / "p.yaml"
    file.write_text("/**: {ros__parameters: {planner.shapes: boat/3}}")
    assert main(["compile", "--params", str(file), "--planner"]) == 2
    monkeypatch.setenv("UCENTER_CACHE_DIR", os.fspath(file))
    assert main(["compile"]) == 2
    output = capsys.readouterr()
    assert "planner.shapes" in output.err and "cannot be created" in output.err and not output.out
