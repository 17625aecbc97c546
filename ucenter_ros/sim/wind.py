"""Wind, as the acceleration that it gives the vehicle."""

import functools
import math
from dataclasses import dataclass

import numpy as np

GUST_SECONDS = 0.1


@dataclass(frozen=True)
class Wind:
    """A mean plus Gaussian gusts, in m/s^2, where x lies within the corridor (or everywhere)."""

    mean: tuple[float, float, float] = (0.0, 0.0, 0.0)
    sigma: float = 0.0
    corridor: tuple[float, float] | None = None
    seed: int = 0

    def at(self, time: float, position: np.ndarray) -> np.ndarray:
        """The acceleration at a time and place. Asking does not change it."""
        if self.corridor and not self.corridor[0] < position[0] < self.corridor[1]:
            return np.zeros(3)
        return self.mean + self.sigma * _gust(self.seed, math.floor(time / GUST_SECONDS + 1e-6))


@functools.lru_cache(maxsize=4)
def _gust(seed: int, index: int) -> np.ndarray:
    return np.random.default_rng([seed, index]).standard_normal(3)
