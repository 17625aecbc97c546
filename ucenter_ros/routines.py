"""The three compiled routines of SciPy that the controller needs, without SciPy's packages.

Importing `scipy.linalg` and `scipy.optimize` takes nearly as long as importing JAX, which a node
that restarts in the air cannot spare. Importing them later would stall it.
"""

import importlib
import importlib.util
import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np
import scipy


def _routines(public: str, extension: str, *names: str) -> list[Any]:
    """From the extension alone; or from their public module, should SciPy have moved them."""
    if extension not in sys.modules:
        folder = Path(scipy.__file__).with_name(extension.split(".")[1])
        spec = PathFinder.find_spec(extension, [str(folder)])
        with suppress(ImportError, AttributeError):
            if spec and spec.loader:
                module = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
                sys.modules.pop(extension, None)  # so that its package imports it as usual
                return [getattr(module, name) for name in names]
    return [getattr(importlib.import_module(public), name) for name in names]


(linear_sum_assignment,) = _routines(
    "scipy.optimize", "scipy.optimize._lsap", "linear_sum_assignment"
)
_pbsv, _gtsv = _routines("scipy.linalg.lapack", "scipy.linalg._flapack", "dpbsv", "dgtsv")


def solve_banded(bands: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a positive definite system, given its diagonal and those below it as rows."""
    return _solution(*_pbsv(bands, right, lower=True)[-2:])


def solve_tridiagonal(
    below: np.ndarray, diagonal: np.ndarray, above: np.ndarray, right: np.ndarray
) -> np.ndarray:
    return _solution(*_gtsv(below, diagonal, above, right)[-2:])


def _solution(solution: np.ndarray, failure: int) -> np.ndarray:
    if failure:
        raise np.linalg.LinAlgError(f"the matrix cannot be factorised, at row {failure}")
    return solution
