"""What the vehicle is asked to fly to: a goal, or a timed path."""

from typing import NamedTuple

import numpy as np


class Goal(NamedTuple):
    """Where to go. Without a yaw, any heading will do."""

    position: np.ndarray
    yaw: float | None = None
    frame: str = ""


class TimedPath(NamedTuple):
    """Where to be, and when: times (n,), positions (n, 3) and optionally yaws (n,)."""

    times: np.ndarray
    positions: np.ndarray
    yaws: np.ndarray | None = None
    frame: str = ""


Target = Goal | TimedPath


def sample_path(path: TimedPath, times: np.ndarray) -> np.ndarray:
    """Positions (n, 3) at the times. Before its start and after its end, a path stands still."""
    first, last = _window(path, times)
    known, places = path.times[first:last], path.positions[first:last]
    return np.column_stack([np.interp(times, known, places[:, axis]) for axis in range(3)])


def path_yaw(path: TimedPath, time: float) -> float | None:
    """The path's heading at a time, if it has headings."""
    if path.yaws is None:
        return None
    first, last = _window(path, np.array([time]))
    return float(np.interp(time, path.times[first:last], np.unwrap(path.yaws[first:last])))


def _window(path: TimedPath, times: np.ndarray) -> tuple[int, int]:
    first, last = np.searchsorted(path.times, (times[0], times[-1]))
    return max(first - 1, 0), last + 1
