"""CPU pinning and real-time priority. Where the system refuses, they warn and carry on.

Linux schedules threads, not processes. Both settings go to every thread there is, JAX's workers
and DDS's receivers included, and later threads inherit them.
"""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress

_log = logging.getLogger(__name__)


def pin_to_cpus(cpus: Sequence[int], warn: Callable[[str], object] = _log.warning) -> bool:
    """Keep this process on the given CPUs, and say whether it now is. None given: no change."""
    if not cpus:
        return True
    try:
        _each_thread(lambda thread: os.sched_setaffinity(thread, cpus))
    except (AttributeError, OSError, OverflowError, ValueError) as error:
        warn(
            f"not pinned to CPUs {list(cpus)} ({error}); this machine has {os.cpu_count()}, "
            "numbered from 0"
        )
        return False
    granted = os.sched_getaffinity(0)
    if missing := sorted(set(cpus) - granted):
        warn(f"pinned to CPUs {sorted(granted)} only: {missing} are absent, offline or not allowed")
    return not missing


def set_realtime_priority(priority: int, warn: Callable[[str], object] = _log.warning) -> bool:
    """Run under SCHED_FIFO at 1 to 99, and say whether that was granted. 0: no change.

    Call it after compiling, which would otherwise keep all else off its cores for seconds.
    """
    if priority == 0:
        return True
    try:
        _each_thread(
            lambda thread: os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))
        )
    except (AttributeError, OSError, OverflowError) as error:
        warn(
            f"running at normal priority: real-time priority {priority} was refused ({error}); "
            "it must be from 1 to 99 and at most `ulimit -r`, see docs/jetson.md"
        )
        return False
    return True


def _each_thread(apply: Callable[[int], None]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):  # it has ended meanwhile
            apply(int(thread))
