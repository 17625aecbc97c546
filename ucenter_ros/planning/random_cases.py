"""Seeded random problems. Case i depends on the seed, the dispersion and i, and nothing else."""

import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.planning.batch import (
    Batch,
    at_rest,
    find_model,
    mars_batch,
    pack_obstacles,
    quadrotor_batch,
)

MAX_DISPERSION = 10.0

_START, _GOAL = np.array([-5.0, -5.0, 2.0]), np.array([5.0, 5.0, 2.0])
_SPHERES, _CANDIDATES = 3, 12
_MARS_START = np.array([2.0, 2.0, 1.0, 0.0, -1.0, 0.2, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0])


def random_batch(
    model: str,
    count: int,
    seed: int = 0,
    dispersion: float = 1.0,
    *,
    first: int = 0,
    horizon: int | None = None,
    duration: float | None = None,
) -> Batch:
    """Cases `first` to `first + count - 1` of the seed's endless sequence.

    The dispersion scales the scatter of the start and the goal; 1 is the benchmark's.
    """
    defaults = find_model(model)
    if seed < 0:
        raise InputError(f"seed: {seed} is negative")
    if not 0 <= dispersion <= MAX_DISPERSION:
        raise InputError(f"dispersion: {dispersion} is outside 0 to {MAX_DISPERSION:g}")
    horizon = defaults.horizon if horizon is None else horizon
    duration = defaults.duration if duration is None else duration

    if model == "mars":
        scatter = 0.05 * dispersion * _uniform(seed, first, count, 14)
        start = _MARS_START + scatter * np.maximum(np.abs(_MARS_START), 1.0)
        start[:, 0] = np.minimum(start[:, 0], _MARS_START[0])
        attitude = start[:, defaults.attitude]
        attitude /= np.linalg.norm(attitude, axis=1, keepdims=True)
        return mars_batch(start, horizon=horizon, duration=duration)

    draws = _uniform(seed, first, count, 6 + 5 * _CANDIDATES)
    start = _START + 0.5 * dispersion * draws[:, :3]
    goal = _GOAL + 0.5 * dispersion * draws[:, 3:6]
    spheres = _spheres(start, goal, draws[:, 6:].reshape(count, _CANDIDATES, 5))
    return quadrotor_batch(
        at_rest(start), goal, pack_obstacles(*spheres), horizon=horizon, duration=duration
    )


def _uniform(seed: int, first: int, count: int, per_case: int) -> np.ndarray:
    """Numbers in [-1, 1), a fixed amount per case, so that the stream can jump to any case."""
    # NumPy keeps a bit generator's raw stream the same in every release, but not its distributions.
    raw = np.random.PCG64(seed).advance(first * per_case).random_raw((count, per_case))
    return (raw >> np.uint64(11)) * 2.0**-52 - 1.0


def _spheres(start: np.ndarray, goal: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of spheres near the straight line, the first three that leave both of its ends 0.5 m."""
    start, goal = start[:, None], goal[:, None]
    center = start + (0.5 + 0.3 * draws[..., :1]) * (goal - start) + 1.5 * draws[..., 1:4]
    radius = 1.5 + 0.5 * draws[..., 4]
    distance = np.minimum(*(np.linalg.norm(center - end, axis=-1) for end in (start, goal)))
    clear = distance > radius + 0.5
    chosen = clear & (np.cumsum(clear, axis=1) <= _SPHERES)
    rows = np.column_stack([center[chosen], radius[chosen], np.zeros(chosen.sum())])
    return rows, chosen.sum(axis=1)
