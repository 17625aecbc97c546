"""What the vehicle is asked to fly to: a goal, a timed path, or straight up or down."""

from typing import NamedTuple

import numpy as np


class Goal(NamedTuple):
    """Where to go. Without a yaw, any heading will do."""

    position: np.ndarray
    yaw: float | None = None
    frame: str = ""


class TimedPath(NamedTuple):
    """Where to be, and when: times (n,), positions (n, 3) and optionally yaws (n,).

    Velocities and accelerations (n, 3) are in the path's frame. Those that are not given are taken
    from the positions. The times count from its arrival if it is `relative`, or if the first is 0.
    """

    times: np.ndarray
    positions: np.ndarray
    yaws: np.ndarray | None = None
    frame: str = ""
    velocities: np.ndarray | None = None
    accelerations: np.ndarray | None = None
    relative: bool = False


Target = Goal | TimedPath


class Vertical(NamedTuple):
    """A take-off or a landing: along the vertical through `position`, from there to `end`.

    What lies beneath the vehicle is the ground, and no obstacle.
    """

    position: np.ndarray  # where to be now
    end: float  # the height at which to stop
    speed: float
    yaw: float | None = None


class Samples(NamedTuple):
    """A reference at the plan's nodes."""

    positions: np.ndarray
    velocities: np.ndarray
    accelerations: np.ndarray
    turn: np.ndarray  # the yaw, counted from that at the first node


def sample_path(path: TimedPath, times: np.ndarray) -> np.ndarray:
    """Positions (n, 3) at the times. Before its start and after its end, a path stands still."""
    return sample(path, times).positions


def sample(path: TimedPath, times: np.ndarray) -> Samples:
    """The path at rising times. Between two poses it is the cubic that meets their velocities."""
    known = path.times
    if len(known) == 1:
        still = np.zeros((len(times), 3))
        return Samples(path.positions + still, still, still, still[:, 0])
    before = (np.searchsorted(known, times, "right") - 1).clip(0, len(known) - 2)
    after = before + 1
    span = np.maximum(known[after] - known[before], 1e-6)[:, None]
    share = ((times - known[before])[:, None] / span).clip(0, 1)
    running = ((known[0] <= times) & (times < known[-1]))[:, None]
    chord = (path.positions[after] - path.positions[before]) / span
    if path.velocities is None:
        leave = arrive = np.zeros_like(chord)
    else:
        leave, arrive = path.velocities[before] - chord, path.velocities[after] - chord
    bend, rest = leave + arrive, 1 - share
    positions = path.positions[before] + span * share * (chord + rest * (leave - share * bend))
    velocities = chord + leave * rest + arrive * share - 3 * share * rest * bend
    if path.accelerations is None:
        accelerations = (arrive - leave + 3 * (share - rest) * bend) / span
    else:
        accelerations = rest * path.accelerations[before] + share * path.accelerations[after]
    turn = np.zeros(len(times))
    if path.yaws is not None:
        turn = _yaws(path, times)
        turn -= turn[0]
    return Samples(positions, running * velocities, running * accelerations, turn)


def path_yaw(path: TimedPath, time: float) -> float | None:
    """The path's heading at a time, if it has headings."""
    return None if path.yaws is None else float(_yaws(path, np.array([time]))[0])


def _yaws(path: TimedPath, times: np.ndarray) -> np.ndarray:
    assert path.yaws is not None
    first, last = np.searchsorted(path.times, (times[0], times[-1]))
    window = slice(max(first - 1, 0), last + 1)
    yaws = path.yaws[window]
    turns = np.round(np.diff(yaws, prepend=yaws[0]) / (2 * np.pi)).cumsum()
    return np.interp(times, path.times[window], yaws - 2 * np.pi * turns)
