"""A world of cubes on a grid, as an OctoMap or a laser scan gives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ucenter_ros.errors import InputError
from ucenter_ros.world.markers import Marker

MAX_GRID = 500_000_000  # cells in the box about a world that a sensor looks at
_CUBE_LIST = 6
_CANDIDATES = 8  # nearest centres, among which is the nearest cube


@dataclass(frozen=True, eq=False)
class Cubes:
    """Cell i spans from `i * side` to `(i + 1) * side`."""

    side: float
    leaves: Mapping[int, np.ndarray]  # by their width in cells: the lowest cell (n, 3) of each

    @cached_property
    def cells(self) -> np.ndarray:
        """Every occupied cell (n, 3)."""
        return np.concatenate([
            (lowest[:, None] + np.indices((width,) * 3).reshape(3, -1).T).reshape(-1, 3)
            for width, lowest in self.leaves.items()
        ])  # fmt: skip

    @cached_property
    def centres(self) -> np.ndarray:
        return (self.cells + 0.5) * self.side

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Which cells are occupied, and the lower corner of the first."""
        first = self.cells.min(axis=0)
        shape = self.cells.max(axis=0) - first + 1
        if (size := shape.prod(dtype=float)) > MAX_GRID:
            raise InputError(
                f"the world spans {size:.3g} cells, and a sensor's limit is {MAX_GRID:,}"
            )
        occupied = np.zeros(shape, np.bool_)
        occupied[tuple((self.cells - first).T)] = True
        return occupied, first * self.side

    def markers(self, frame: str = "") -> list[Marker]:
        """One CUBE_LIST for each size, as an OctoMap server publishes them."""
        return [
            Marker(
                "map", width, type=_CUBE_LIST, scale=(width * self.side,) * 3,
                points=(lowest + width / 2) * self.side, frame=frame,
            )
            for width, lowest in self.leaves.items()
        ]  # fmt: skip

    def clearance(self, positions: np.ndarray) -> np.ndarray:
        """From each position (n, 3) to the surface of the nearest cube; zero inside one."""
        count = min(_CANDIDATES, len(self.cells))
        nearest = self._tree.query(positions, list(range(1, count + 1)))[1]
        beyond = np.abs(self.centres[nearest] - positions[:, None]) - self.side / 2
        return np.linalg.norm(beyond.clip(0), axis=2).min(axis=1)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.centres, balanced_tree=False)
