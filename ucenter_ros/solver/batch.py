"""Batches of any size from the host, on every core or device, with one compilation."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.solver import queue
from ucenter_ros.solver.problem import Problem
from ucenter_ros.solver.programs import Recipe, load_or_compile
from ucenter_ros.solver.result import Result, WarmStart
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.solve import batch_size

# Problems handed over in one call, in multiples of the lanes. On a CPU each call may change
# threads and cores, which costs as much as several of `riccati`'s solves.
_CHUNK, _RICCATI_CPU_CHUNK = 2, 8


class _Program(NamedTuple):
    """The compiled queue on one device."""

    work: Callable[..., tuple[queue.Lanes, queue.Finished]]
    settings: Settings
    idle: queue.Lanes
    shapes: Result


class BatchSolver:
    """Solves NumPy batches. A problem's answer is the same whatever batch it comes in.

    XLA's own threads gain nothing on problems this small, so each worker thread runs lanes of its
    own. By default there is one for each core that the process may use, or one for each GPU.
    """

    def __init__(
        self, problem: Problem, settings: Settings | None = None, workers: int | None = None
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers is {workers}; it must be at least 1")
        self.problem = problem
        self.settings = (settings or Settings()).for_batches(problem.horizon).resolved()
        self._devices = _devices()
        on_cpu = self._devices[0].platform == "cpu"
        self.workers = workers or (_cores() if on_cpu else len(self._devices))
        brief = on_cpu and self.settings.method == "riccati"
        self._chunk = (_RICCATI_CPU_CHUNK if brief else _CHUNK) * self.settings.lanes
        self._programs: dict[Any, list[_Program]] = {}
        self._compiling = threading.Lock()

    def compile(self, params: Any, warm_start: WarmStart | None = None) -> None:
        """Compile for batches like this one, of any size. `solve` does so when it has to."""
        self._compiled(self._queue(jax.tree.map(np.asarray, (params, warm_start)), range(0)))

    def solve(
        self,
        params: Any,
        warm_start: WarmStart | None = None,
        *,
        progress: Callable[[int], object] | None = None,
    ) -> Result:
        """Solve the problems along the first axis of every array.

        `progress(more)` is told how many more have finished. An exception from it ends the solve.
        """
        count = batch_size(params, warm_start)
        inputs = jax.tree.map(np.asarray, (params, warm_start))
        programs = self._compiled(self._queue(inputs, range(0)))
        workers = min(self.workers, -(-count // self.settings.lanes))
        chunks = self._chunks(count, workers)
        lock, stop = threading.Lock(), threading.Event()
        leaves = jax.tree.leaves(programs[0].shapes)
        rows = np.empty((count, sum(leaf.size for leaf in leaves)), leaves[0].dtype)

        def take() -> range | None:
            with lock:
                return next(chunks, None)

        def run(worker: int) -> None:
            try:
                for finished in self._feed(programs[worker % len(programs)], inputs, take):
                    rows[finished.cases[: finished.size]] = finished.rows[: finished.size]
                    with lock:
                        if stop.is_set():
                            return
                        if progress is not None and finished.size:
                            progress(int(finished.size))
            except BaseException:
                stop.set()
                raise

        with ThreadPoolExecutor(workers) as pool:
            others = [pool.submit(run, worker) for worker in range(1, workers)]
            run(0)
            for other in others:
                other.result()
        return queue.unpacked(rows, programs[0].shapes)

    def _chunks(self, count: int, workers: int) -> Iterator[range]:
        """They shrink towards the end, so that the workers finish together."""
        left = range(count)
        while left:
            size = min(self._chunk, max(-(-len(left) // workers), self.settings.lanes))
            yield left[:size]
            left = left[size:]

    def _feed(
        self, program: _Program, inputs: Any, take: Callable[[], range | None]
    ) -> Iterator[queue.Finished]:
        """Keep one set of lanes full while there are chunks to take, then let it run dry."""
        under_way, drain = program.idle, False
        while not drain:
            chunk = take()
            drain = chunk is None
            waiting = self._queue(inputs, chunk or range(0))
            under_way, finished = program.work(
                program.settings, waiting, under_way, np.bool_(drain)
            )
            yield jax.tree.map(np.asarray, finished)

    def _queue(self, inputs: Any, chunk: range) -> queue.Queue:
        cases = np.arange(chunk.start, chunk.start + self._chunk, dtype=np.int32)

        def padded(values: np.ndarray) -> np.ndarray:
            dtype = jax.dtypes.canonicalize_dtype(values.dtype)
            return values.take(cases, axis=0, mode="clip").astype(dtype, copy=False)

        params, warm = jax.tree.map(padded, inputs)
        return queue.Queue(cases, params, warm, np.int32(len(chunk)))

    def _compiled(self, example: queue.Queue) -> list[_Program]:
        key = _signature(example)
        with self._compiling:
            if key not in self._programs:
                devices = self._devices[: self.workers]
                self._programs[key] = [self._build(example, device) for device in devices]
            return self._programs[key]

    def _build(self, example: queue.Queue, device: Any) -> _Program:
        def work(*arguments: Any) -> tuple[queue.Lanes, queue.Finished]:
            return queue.work(self.problem, *arguments)

        def recipe() -> Recipe:
            shapes = jax.eval_shape(lambda: queue.idle_lanes(self.problem, self.settings, example))
            idle = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), shapes)
            idle = idle._replace(cases=idle.cases + queue.IDLE)
            facts = idle, queue.result_shapes(self.problem, self.settings, idle)
            return Recipe(work, (settings, example, placed(idle), np.False_), facts)

        placed = functools.partial(jax.device_put, device=device)
        settings = placed(self.settings)
        compiled, (idle, shapes) = load_or_compile(self._identity(example), recipe, device)
        return _Program(compiled, settings, placed(idle), shapes)

    def _identity(self, example: queue.Queue) -> object:
        """None, because nothing short of tracing tells whether a user's functions have changed."""
        return None


class BuiltInSolver(BatchSolver):
    """For a problem that the package's sources and `name` decide. Its programs are stored whole."""

    def __init__(
        self, name: object, problem: Problem, settings: Settings, workers: int | None = None
    ) -> None:
        super().__init__(problem, settings, workers)
        self._name = name

    def _identity(self, example: queue.Queue) -> object:
        return self._name, self.settings, _signature(example)


def _signature(example: queue.Queue) -> Any:
    leaves, tree = jax.tree.flatten(example)
    return tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def _devices() -> list[Any]:
    chosen = jax.config.jax_default_device
    return jax.local_devices(backend=getattr(chosen, "platform", chosen))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
