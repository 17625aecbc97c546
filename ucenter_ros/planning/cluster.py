"""Solving a data set's shards on Ray. They come back to the driver, so no disk need be shared."""

import functools
import itertools
import logging
import os
import re
import secrets
import socket
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

from ucenter_ros import __version__, runtime
from ucenter_ros.errors import InputError, require
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.recipe import Recipe, solve_shard

# Without this switch Ray replaces a loopback address by the machine's outward one, which it finds
# by opening a socket towards a public DNS server, and then listens on every interface.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_WITH_TOKENS = (2, 52)  # an earlier Ray ignores RAY_AUTH_MODE


@contextmanager
def connect(address: str, workers: int | None = None) -> Iterator[Any]:
    """The `ray` module, joined to the cluster at `address`.

    The address 'local' starts a cluster of `workers` cores on loopback, for the block's length.
    """
    with ExitStack() as stack:
        environment = {"RAY_USAGE_STATS_ENABLED": "0"}
        options: dict[str, Any] = {"logging_level": logging.ERROR}
        if address == "local":
            home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ray")))
            environment |= _private_home(home) | _LOOPBACK
            options |= {
                "num_cpus": workers,
                "include_dashboard": False,
                "object_store_memory": 512 * 2**20,
                "_temp_dir": str(home),
            }
        elif address != "auto" and _reach(address) in ("localhost", "127.0.0.1", "::1"):
            environment |= _LOOPBACK
        stack.enter_context(patch.dict(os.environ, environment))
        ray = require("ray", "ray")  # it reads the environment as it is imported
        _check_installed(address, ray.__version__)
        stack.callback(ray.shutdown)
        try:
            ray.init(address, **options)
        except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
            raise InputError(f"--ray {address}: cannot join the cluster: {error}") from error
        yield ray


def _check_installed(address: str, version: str) -> None:
    if address.startswith("ray://"):
        require("grpc", "ray")
    release = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if address == "local" and release < _WITH_TOKENS:
        raise InputError(
            f"--ray local: Ray {version} has no tokens, so any user of this machine could run "
            'code on the cluster; in the ucenter_ros checkout, run: pip install ".[ray]"'
        )


def _private_home(home: Path) -> dict[str, str]:
    """The environment of a cluster that leaves nothing in the user's home and asks nobody.

    Even with usage reporting off, Ray's head asks the clouds' metadata addresses which one it is
    on, unless a cluster file in its home says so.
    """
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    return {
        "UCENTER_CACHE_DIR": str(runtime.cache_folder().parent),
        "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE", str(Path.home() / ".local")),
        "HOME": str(home),
        "RAY_AUTH_MODE": "token",  # or any user of this machine could run code on it
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32),
    }


def _reach(address: str) -> str:
    """The host of an address where something listens. Ray itself would retry for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError("expected HOST:PORT, ray://HOST:PORT, auto or local")
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except (OSError, ValueError) as error:
        raise InputError(f"--ray {address}: no cluster there: {error}") from error
    return parts.hostname


def solve_shards(
    ray: Any, recipe: Recipe, shards: Iterable[int], device: str
) -> Iterator[tuple[int, bytes, str]]:
    """Each shard as it is done: its number, its content, and which worker solved it.

    A task takes one core, or one GPU if the device is 'gpu'. Ray repeats that of a lost worker.
    """
    resource = "GPU" if device == "gpu" else "CPU"
    task = ray.remote(num_cpus=1, num_gpus=int(device == "gpu"), max_calls=0)(_work)
    waiting = iter(shards)
    running: list[Any] = []
    while True:
        # Few tasks at a time keep memory flat; asking again follows a cluster that grows.
        room = 2 * max(1, int(ray.cluster_resources().get(resource, 0))) - len(running)
        for shard in itertools.islice(waiting, max(0, room)):
            running.append(task.remote(recipe, shard, resource.lower()))
        if not running:
            return
        try:
            done, running = ray.wait(running)
            yield ray.get(done[0])
        except ray.exceptions.RayError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(
                f"a Ray task failed: {cause}; every node needs ucenter_ros {__version__}"
            ) from error


def _work(recipe: Recipe, shard: int, device: str) -> tuple[int, bytes, str]:
    if recipe.version != __version__:
        raise InputError(f"{socket.gethostname()} has ucenter_ros {__version__}")
    content = solve_shard(recipe, shard, _planner(recipe.method, device))
    return shard, content, f"{socket.gethostname()}:{os.getpid()}"


@functools.cache
def _planner(method: str, device: str) -> Planner:
    """One for the life of a worker process, which thus compiles once."""
    runtime.prepare(device, work=runtime.BATCH)
    return Planner(method, workers=1)
