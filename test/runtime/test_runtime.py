"""Device choice, cache and scheduling. Each is once for a process, so most run in a child."""

import functools
import os
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

from ucenter_ros import runtime
from ucenter_ros.errors import InputError
from ucenter_ros.runtime import cache, probe, timings

COMPUTE = """
import os, sys
from ucenter_ros import runtime
from ucenter_ros.errors import InputError
assert "jax" not in sys.modules
for device in sys.argv[1:]:
    try:
        print("chose", runtime.prepare(device, work=os.environ.get("WORK")))
    except InputError as error:
        print("refused:", error)
import jax
with runtime.count_compilations() as compilations:
    print("answer", jax.jit(lambda a: a * 3)(14))
print("loaded", compilations.from_cache, "of", compilations.count)
print("preallocate", os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
"""
ABORT = "import os\ndef initialize():\n    os.write(2, b'no kernel image\\n')\n    os.abort()\n"
GPU_WINS = {"cpu": 0.002, "gpu": 0.001}


def python(code, *arguments, exit_code=0, **variables):
    unset = ("JAX_PLATFORMS", "JAX_COMPILATION_CACHE_DIR", "XLA_PYTHON_CLIENT_PREALLOCATE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment.update(PYTHONPATH=os.pathsep.join(sys.path), **variables)
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], env=environment, capture_output=True, text=True
    )
    assert done.returncode == exit_code, done.stderr
    return done


@pytest.fixture
def install_plugin(tmp_path, monkeypatch):
    """Put a GPU plugin with the given source where JAX discovers plugins."""

    def install(source):
        (tmp_path / "jax_plugins").mkdir()
        (tmp_path / "jax_plugins" / "xla_cuda_broken.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    return install


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    return tmp_path


def test_a_gpu_that_aborts_is_refused_and_auto_falls_back(install_plugin, own_cache):
    install_plugin(ABORT)
    timings.remember(runtime.BATCH, GPU_WINS)
    done = python(COMPUTE, "gpu", "auto", WORK=runtime.BATCH)
    cause = "a trial on the GPU crashed (Aborted): no kernel image"
    assert f"refused: device is 'gpu', but {cause}" in done.stdout
    assert f"running on the CPU, because {cause}" in done.stderr
    assert "chose cpu\nanswer 42" in done.stdout


def test_a_loop_goes_to_the_gpu_only_once_measured_and_waits_for_no_trial(
    install_plugin, own_cache
):
    install_plugin(ABORT)
    timings.remember(runtime.BATCH, GPU_WINS)
    timings.remember("step", GPU_WINS)
    # The plugin aborts the process itself: it went for the GPU, and no child had tried that first.
    python(COMPUTE, "auto", WORK="step", exit_code=-signal.SIGABRT)
    done = python(COMPUTE, "auto", WORK="step")
    assert "chose cpu\nanswer 42" in done.stdout and "run `ucenter compile`" in done.stderr
    assert timings.faster(runtime.BATCH) == "gpu"


def test_a_loop_falls_back_from_a_gpu_that_has_gone(install_plugin, own_cache):
    if probe.gpu_plugins():
        pytest.skip("this JAX has a GPU plugin")
    install_plugin("def initialize():\n    pass\n")
    timings.remember("step", GPU_WINS)
    done = python(COMPUTE, "auto", WORK="step", CUDA_VISIBLE_DEVICES="")
    assert "has not been measured" in done.stderr  # that is another machine
    done = python(COMPUTE, "auto", WORK="step")
    assert "chose cpu\nanswer 42" in done.stdout and "the GPU did not start" in done.stderr
    assert timings.faster("step") == "gpu"


def test_a_measurement_holds_for_its_own_work_and_jax(own_cache, monkeypatch):
    timings.remember("small", {"cpu": 0.001, "gpu": 0.002})
    timings.remember("large", GPU_WINS)
    timings.remember("crashed", {"cpu": 9.0})
    works = "small", "large", "crashed", "other"
    assert list(map(timings.faster, works)) == ["cpu", "gpu", "cpu", None]
    with monkeypatch.context() as patch:
        patch.setattr("importlib.metadata.version", lambda name: "99")
        assert timings.faster("large") is None
    for damage in ("", "[]", '{"seconds": {"gpu": "1"}}', '{"seconds": 1}'):
        for path in own_cache.glob("devices/*"):
            path.write_text(damage)
        assert timings.faster("large") is None


def test_a_gpu_is_not_given_new_work_unmeasured(own_cache, monkeypatch):
    monkeypatch.setattr("ucenter_ros.runtime.device._chosen", "gpu")
    timings.remember("large", GPU_WINS)
    assert runtime.prepare("auto", work="large") == runtime.prepare("gpu", work="small") == "gpu"
    with pytest.raises(InputError, match="not measured faster"):
        runtime.prepare("auto", work="small")


def test_measuring_outlives_a_job_that_fails():
    assert timings.measure(os.getpid) != os.getpid()
    assert timings.measure(os.abort) == "it crashed (Aborted)"
    assert "could not convert" in timings.measure(functools.partial(float, "x"))
    assert timings.measure(functools.partial(time.sleep, 600), 0.3) == "it did not finish in 0.3 s"


def test_a_gpu_that_hangs_is_given_up(install_plugin):
    install_plugin("import time\ndef initialize():\n    time.sleep(600)\n")
    assert "did not finish in 0.3 s" in probe.gpu_fault(timeout=0.3)


def test_no_child_is_started_without_a_plugin(monkeypatch):
    if probe.gpu_plugins():
        pytest.skip("this JAX has a GPU plugin")
    monkeypatch.delattr(subprocess, "run")
    assert probe.gpu_fault() == "this JAX has no GPU plugin"


def test_an_unknown_device_names_the_allowed_ones():
    with pytest.raises(InputError, match="'cuda'; allowed: auto, cpu, gpu"):
        runtime.prepare("cuda")


def test_a_second_process_loads_even_a_small_program(tmp_path):
    first, second = (python(COMPUTE, "cpu", UCENTER_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "loaded 0 of 1" in first.stdout
    assert "answer 42\nloaded 1 of 1\npreallocate false" in second.stdout
    assert (tmp_path / "compiled").stat().st_mode & 0o777 == 0o700


def test_a_cache_that_others_can_write_is_not_used(tmp_path):
    (tmp_path / "compiled").mkdir()
    (tmp_path / "compiled").chmod(0o777)
    done = python(COMPUTE, "cpu", UCENTER_CACHE_DIR=str(tmp_path))
    assert "can be written by other users" in done.stderr
    assert "answer 42" in done.stdout
    assert not list((tmp_path / "compiled").iterdir())


def test_a_cache_that_cannot_be_made_says_why(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot be created: Not a directory" in cache.cache_fault(tmp_path / "file" / "compiled")


def test_pruning_drops_old_and_empty_programs_only(tmp_path):
    sizes = {"notes": 99, "old-cache": 10, "kept-cache": 10, "new-cache": 10, "empty-cache": 0}
    for age, (name, size) in enumerate(sizes.items()):
        (tmp_path / name).write_bytes(bytes(size))
        os.utime(tmp_path / name, (age, age))
    cache.prune(tmp_path, max_bytes=25)
    assert {path.name for path in tmp_path.iterdir()} == {"notes", "kept-cache", "new-cache"}


def test_only_a_new_shape_counts_as_a_compilation():
    double = jax.jit(lambda a: a * 2)
    double(np.ones(3))
    with runtime.count_compilations() as outer:
        with runtime.count_compilations() as inner:
            double(np.zeros(3))
        double(np.ones(4))
    double(np.ones(5))
    assert (inner.count, outer.count) == (0, 1)


def test_pinning_reaches_running_threads_and_warns_of_absent_cpus():
    done = python("""
import os, threading
from ucenter_ros.runtime import pin_to_cpus
thread = threading.Thread(target=threading.Event().wait, daemon=True)
thread.start()
allowed = os.sched_getaffinity(0)
assert not pin_to_cpus([4000]) and os.sched_getaffinity(0) == allowed
assert not pin_to_cpus([max(allowed), 4000])
assert pin_to_cpus([min(allowed)])
assert os.sched_getaffinity(thread.native_id) == {min(allowed)}
""")
    assert "not pinned to CPUs [4000]" in done.stderr
    assert "[4000] are absent, offline or not allowed" in done.stderr


def test_a_refused_priority_warns_and_changes_nothing():
    warnings, policy = [], os.sched_getscheduler(0)
    assert runtime.set_realtime_priority(0, warnings.append)
    assert not runtime.set_realtime_priority(100, warnings.append)
    assert len(warnings) == 1 and "priority 100 was refused" in warnings[0]
    assert os.sched_getscheduler(0) == policy
