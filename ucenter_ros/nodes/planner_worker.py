"""Long jobs on a thread of their own, awaited by callbacks of a single-threaded executor.

The executor stays free for lifecycle calls without rclpy's multi-threaded one, which burns CPU.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.node import Node
from rclpy.task import Future

from ucenter_ros.errors import InputError

Checkpoint = Callable[[int], None]


def yield_cpu(niceness: int) -> None:
    """Put every thread of this process behind others'. Later threads inherit that."""
    for thread in map(int, os.listdir("/proc/self/task")):
        with suppress(ProcessLookupError, PermissionError):  # it has ended, or is SCHED_IDLE
            os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
            before = os.getpriority(os.PRIO_PROCESS, thread)
            os.setpriority(os.PRIO_PROCESS, thread, max(before, niceness))


class Worker:
    """Runs jobs one at a time, in the order of their coming."""

    def __init__(self, node: Node, queue_size: int) -> None:
        self._executor, self._queue_size = node.executor, queue_size
        self._thread = ThreadPoolExecutor(1)
        self._stopped = threading.Event()
        self._waiting: set[Future] = set()

    async def run(self, job: Callable[[Checkpoint], Any]) -> Any:
        """The job's result, or its exception. It should call its checkpoint now and then."""
        if len(self._waiting) >= self._queue_size:
            raise InputError(f"busy: {self._queue_size} requests are waiting (planner.queue_size)")
        ready = Future(executor=self._executor)
        self._waiting.add(ready)
        work = self._thread.submit(job, self._checkpoint)
        work.add_done_callback(lambda _: self._wake(ready))
        await ready
        self._waiting.remove(ready)
        self._checkpoint(0)
        return work.result()

    def stop(self) -> None:
        """Refuse every unanswered job now. One that is running ends at its next checkpoint."""
        self._stopped.set()
        self._thread.shutdown(wait=False, cancel_futures=True)
        for ready in self._waiting:
            self._wake(ready)

    def _checkpoint(self, done: int) -> None:
        if self._stopped.is_set():
            raise InputError("the planner was deactivated before it had finished")

    def _wake(self, ready: Future) -> None:
        with suppress(InvalidHandle):  # the process is ending
            ready.set_result(None)
            self._executor.wake()
