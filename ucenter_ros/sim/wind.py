"""Wind: as the acceleration that it gives any vehicle, and as air that moves."""

import functools
import math
from dataclasses import dataclass

import numpy as np

GUST_SECONDS = 0.1
EDDY_SECONDS = 1.5  # for which turbulence stays correlated
_VERTICAL = 0.5  # of the level turbulence
_WAVES = 48


@dataclass(frozen=True)
class Wind:
    """A mean plus Gaussian gusts, in m/s^2, where x lies within the corridor (or everywhere).

    `air` and `turbulence` are the air's mean velocity and its RMS along each level axis, in m/s.
    They act through drag, so only the `rotors` plant feels them.
    """

    mean: tuple[float, float, float] = (0.0, 0.0, 0.0)
    sigma: float = 0.0
    corridor: tuple[float, float] | None = None
    seed: int = 0
    air: tuple[float, float, float] = (0.0, 0.0, 0.0)
    turbulence: float = 0.0

    def at(self, time: float, position: np.ndarray) -> np.ndarray:
        """The acceleration at a time and place. Asking does not change it."""
        if self.corridor and not self.corridor[0] < position[0] < self.corridor[1]:
            return np.zeros(3)
        return self.mean + self.sigma * _gust(self.seed, math.floor(time / GUST_SECONDS + 1e-6))

    def airflow(self, time: float) -> list[float]:
        """The air's velocity."""
        if not self.turbulence:
            return list(self.air)
        frequencies, phases, amplitudes = _eddies(self.seed)
        waves = np.cos(frequencies * time + phases) @ amplitudes
        return list((self.air + self.turbulence * waves * (1, 1, _VERTICAL)).tolist())


@functools.lru_cache(maxsize=4)
def _eddies(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Waves of unit power in all, with the first-order spectrum of Dryden's model."""
    rng = np.random.default_rng([seed, 2, 1])
    edges = np.append(0, np.geomspace(0.05, 30, _WAVES))
    power = np.diff(np.arctan(edges * EDDY_SECONDS))
    frequencies = rng.uniform(edges[:-1], edges[1:], (3, _WAVES))
    return frequencies, rng.uniform(0, math.tau, (3, _WAVES)), np.sqrt(2 * power / power.sum())


@functools.lru_cache(maxsize=4)
def _gust(seed: int, index: int) -> np.ndarray:
    return np.random.default_rng([seed, index]).standard_normal(3)
