"""What the Jetson AGX Orin's GPU would be asked to do: python orin.py OUT PROGRAM METHOD [HORIZON]

XLA's CUDA plugin compiles for a described device, without a driver. That shows the kernel launches
and the loops whose end the host must read back, but not how long they take.
"""

import os
import re
import sys
from collections import Counter
from pathlib import Path

import nvidia

TOOLKIT = next(Path(nvidia.__path__[0]).glob("*/bin/ptxas")).parent.parent
os.environ["JAX_PLATFORMS"], os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "cpu", "1"
os.environ["XLA_FLAGS"] = (
    f"--xla_gpu_cuda_data_dir={TOOLKIT} --xla_gpu_autotune_level=0 "
    "--xla_gpu_enable_triton_gemm=false"
)

import jax  # noqa: E402
import numpy as np  # noqa: E402
from jax.experimental.topologies import get_topology_desc  # noqa: E402
from peers.exchange import serve  # noqa: E402

from ucenter_ros.models import quadrotor  # noqa: E402
from ucenter_ros.mpc.program import packed_step  # noqa: E402
from ucenter_ros.mpc.settings import MPCSettings  # noqa: E402
from ucenter_ros.planning.planner import solver_params  # noqa: E402
from ucenter_ros.planning.random_cases import random_batch  # noqa: E402
from ucenter_ros.solver import queue  # noqa: E402

LANES = 256
GPU = {
    "core_count": 16, "fpus_per_core": 128, "clock_rate_ghz": 1.3, "threads_per_warp": 32,
    "threads_per_block_limit": 1024, "threads_per_core_limit": 1536,
    "block_dim_limit_x": 2**31 - 1, "block_dim_limit_y": 65535, "block_dim_limit_z": 65535,
    "registers_per_block_limit": 65536, "registers_per_core_limit": 65536,
    "shared_memory_per_block": 49152, "shared_memory_per_block_optin": 166912,
    "shared_memory_per_core": 167936, "l2_cache_size": 2**22, "device_memory_size": 64 * 10**9,
    "memory_bandwidth": 2048 * 10**8, "cuda_compute_capability": "{ major: 8 minor: 7 }",
}  # fmt: skip
LAUNCHING = ("fusion", "custom-call", "copy", "sort")


def optimised(function, arguments):
    """The text of the program as XLA would run it."""
    info = " ".join(f"{name}: {value}" for name, value in GPU.items())
    target = (
        f'platform_name: "CUDA" device_description_str: "Orin" gpu_device_info {{ {info} }} '
        "runtime_version { major: 13 } dnn_version_info { major: 9 minor: 7 }"
    )
    (device,) = get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices
    mesh = jax.sharding.Mesh(np.array([device]), "gpu")
    there = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())

    def placed(shape):
        return jax.ShapeDtypeStruct(shape.shape, shape.dtype, sharding=there)

    shapes = jax.tree.map(placed, jax.eval_shape(lambda: arguments))
    return jax.jit(function).lower(*shapes).compile().as_text()


def counted(text):
    """Launches, and what the host decides: such a loop counts once, such a branch not at all."""
    computations = {}
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            lines = computations["entry" if head[1] else head[2]] = []
        elif line.startswith("  ") and computations:
            lines.append(line)

    def count(name):
        found = Counter()
        for line in computations[name]:
            op = re.search(r" ([a-z-]+)\((?:%|\)|\d)", line)
            op = op and op[1]
            found["launches"] += op in LAUNCHING
            found["branches"] += op == "conditional"
            if op in ("while", "call"):
                trips = re.search(r'known_trip_count":\{"n":"(\d+)', line)
                found["loops"] += op == "while" and not trips
                inner = count(re.search(r"(?:body|to_apply)=%([\w.-]+)", line)[1])
                found.update({key: n * (int(trips[1]) if trips else 1) for key, n in inner.items()})
        return found

    found = count("entry")
    return {key: found[key] for key in ("launches", "loops", "branches")}


def step(method):
    return packed_step(MPCSettings(method=method))


def batch(method, horizon=40):
    """One turn of the queue: refilling the lanes, an SCP iteration, and collecting the results."""
    cases, problem = random_batch("quadrotor", LANES, horizon=horizon), quadrotor.problem(horizon)
    settings = quadrotor.settings(method).resolved()
    settings = type(settings)(**vars(settings) | {"lanes": LANES})
    params, _ = solver_params(cases, *cases.by_shape())
    waiting = queue.Queue(np.arange(LANES, dtype=np.int32), params, None, np.int32(LANES))
    idle = queue.idle_lanes(problem, settings, waiting)
    return lambda *state: queue.work(problem, settings, *state), (waiting, idle, np.False_)


if __name__ == "__main__":
    out, program, method, *horizon = sys.argv[1:]
    text = optimised(*{"step": step, "batch": batch}[program](method, *map(int, horizon)))
    Path(out).with_suffix(".hlo").write_text(text)
    serve(out, lambda number, rounds: counted(text))
