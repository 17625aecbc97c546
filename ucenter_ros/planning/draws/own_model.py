"""A user's model: Python source that defines `problem`, `draw(rng)`, and perhaps `settings`."""

import dataclasses
import functools
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import jax
import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.planning.plans import Plans
from ucenter_ros.solver import BatchSolver, Problem, Settings

MAX_BYTES = 2**20
_MODULE = "ucenter_own_model"


class OwnModel:
    """Get one from `own_model`, which runs a source once in each process."""

    def __init__(self, name: str, source: str) -> None:
        self._name = name
        self._solvers: dict[tuple[str, int | None], BatchSolver] = {}
        module = sys.modules[_MODULE] = ModuleType(_MODULE)
        module.__file__ = name
        with self._blamed():
            exec(compile(source, name, "exec"), vars(module))
        self.problem: Problem = vars(module).get("problem", NotImplemented)
        self._draw = vars(module).get("draw", NotImplemented)
        self._settings = vars(module).get("settings", Settings())
        if not isinstance(self.problem, Problem):
            raise InputError(f"{name}: it must define `problem`, a ucenter_ros.solver.Problem")
        if not callable(self._draw):
            raise InputError(f"{name}: it must define `draw(rng)`, which returns one case's params")
        if not isinstance(self._settings, Settings):
            raise InputError(f"{name}: its `settings` must be a ucenter_ros.solver.Settings")
        self._first = self._case(0, 0)
        if not jax.tree.leaves(self._first):
            raise InputError(f"{name}: draw(rng) returns nothing; it must return a case's params")

    def params(self, seed: int, cases: range) -> Any:
        """These cases of the seed's sequence, with a leading axis on every array."""
        drawn = [self._case(seed, index) for index in cases]
        for index, case in zip(cases, drawn, strict=True):
            if _shapes(case) != _shapes(self._first):
                raise InputError(
                    f"{self._name}: draw(rng) must always return the same names and shapes, but "
                    f"gave {_shapes(self._first)}, and for case {index} {_shapes(case)}"
                )
        return jax.tree.map(lambda *leaves: np.stack(leaves), *drawn)

    def solve(
        self, params: Any, method: str, workers: int | None, progress: Callable[[int], object]
    ) -> Plans:
        if (method, workers) not in self._solvers:
            chosen = {} if method == "auto" else {"method": method}
            settings = dataclasses.replace(self._settings, **chosen)
            self._solvers[method, workers] = BatchSolver(self.problem, settings, workers)
        solver = self._solvers[method, workers]
        with self._blamed():
            solver.compile(params)
        return Plans.of(solver.solve(params, progress=progress))

    def _case(self, seed: int, index: int) -> Any:
        with self._blamed():
            drawn = self._draw(np.random.default_rng([seed, index]))
            case = jax.tree.map(np.asarray, drawn, is_leaf=lambda value: isinstance(value, list))
        for name, value in by_name(case).items():
            if value.dtype.kind not in "biuf":
                raise InputError(f"{self._name}: draw(rng) must return numbers; {name} is not")
        return case

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """An error in the user's code is bad input, and gets its line."""
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == self._name]
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"{self._name}: {''.join(lines[-1:])}{kind}{error}") from error


own_model = functools.lru_cache(maxsize=1)(OwnModel)


def by_name(params: Any) -> dict[str, np.ndarray]:
    """The arrays of any nest of dicts and tuples, as params.NAME.NAME."""
    return {
        f"params.{jax.tree_util.keystr(path, simple=True, separator='.')}".rstrip("."): leaf
        for path, leaf in jax.tree_util.tree_leaves_with_path(params)
    }


def _shapes(case: Any) -> dict[str, tuple[int, ...]]:
    return {name: value.shape for name, value in by_name(case).items()}
