"""What a data set holds, and the content of each of its shards."""

import hashlib
import io
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ucenter_ros import __version__
from ucenter_ros.errors import InputError
from ucenter_ros.planning.batch import Batch, resized
from ucenter_ros.planning.draws.own_model import by_name, own_model
from ucenter_ros.planning.draws.ranges import Ranges, drawn_batch, fullest
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.plans import header
from ucenter_ros.planning.random_cases import random_batch

MAX_SHARDS = 100_000
MAX_SHARD_STEPS = 1_000_000  # plans times horizon, which bounds the memory of a run


@dataclass(frozen=True)
class Recipe:
    """All that decides what a data set holds.

    The cases are the benchmark's, or else come from `ranges` or from the `source` of the user's
    model. Those two have no dispersion and no one duration.
    """

    model: str
    count: int
    seed: int
    dispersion: float | None
    horizon: int
    duration: float | None
    method: str
    shard_size: int
    version: str = __version__
    ranges: Ranges | None = None
    source: str | None = None

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"seed: {self.seed} is negative")
        if self.duration is not None and not 0 < self.duration < math.inf:
            raise InputError(f"duration: {self.duration} is not a finite number above 0")
        if self.source is None:
            self.problems(range(1))
        largest = MAX_SHARD_STEPS // self.horizon
        if not 1 <= self.shard_size <= largest:
            raise InputError(f"shard size: {self.shard_size} is outside 1 to {largest}")
        if not 1 <= self.count <= MAX_SHARDS * self.shard_size:
            raise InputError(
                f"count: {self.count} is outside 1 to {MAX_SHARDS * self.shard_size}, "
                f"which is {MAX_SHARDS} shards of this size"
            )

    @property
    def shards(self) -> range:
        return range(-(-self.count // self.shard_size))

    @property
    def fingerprint(self) -> str:
        """Of all but the count, which may change. Every shard carries it."""
        text = json.dumps(asdict(self) | {"count": None}, sort_keys=True)
        # Through JSON's numbers again, so that 6 and 6.0 are one recipe.
        text = json.dumps(json.loads(text, parse_int=_same_number, parse_float=_same_number))
        return hashlib.sha256(text.encode()).hexdigest()

    def cases(self, shard: int) -> range:
        """Which cases of the seed's sequence a shard holds."""
        return range(shard * self.shard_size, min((shard + 1) * self.shard_size, self.count))

    def problems(self, cases: range) -> Batch:
        """Those of the quadrotor or of Mars."""
        if self.ranges is not None:
            return drawn_batch(self.ranges, self.seed, cases)
        assert self.dispersion is not None
        return random_batch(
            self.model,
            len(cases),
            self.seed,
            self.dispersion,
            first=cases.start,
            horizon=self.horizon,
            duration=self.duration,
        )

    def made(self, shard: int, arrays: Mapping[str, np.ndarray]) -> bool:
        """Whether these arrays are this shard of this recipe."""
        cases = self.cases(shard)
        if not np.array_equal(arrays["index"], cases):
            return False
        if "recipe" in arrays:
            return str(arrays["recipe"]) == self.fingerprint
        if self.dispersion is None:
            return False
        # A benchmark's shard may have no fingerprint. Then its problems show what it is.
        batch = self.problems(cases)
        wanted = _problem_arrays(batch) | {"dt": batch.params.duration / batch.horizon}
        same = all(np.array_equal(arrays[name], values) for name, values in wanted.items())
        return same and arrays["u"].shape[1] == self.horizon


def solve_shard(
    recipe: Recipe,
    shard: int,
    planner: Planner,
    progress: Callable[[int], object] = lambda count: None,
) -> bytes:
    """The content of a shard's file: problems and their plans, the same bytes on every run."""
    cases = recipe.cases(shard)
    arrays: dict[str, Any]
    if recipe.source is not None:
        model = own_model(recipe.model, recipe.source)
        params = model.params(recipe.seed, cases)
        plans = model.solve(params, recipe.method, planner.workers, progress)
        arrays = header(recipe.model) | by_name(params) | plans.arrays()
    else:
        batch = recipe.problems(cases)
        plans = planner.solve(batch, progress)
        arrays = header(batch) | _problem_arrays(batch) | plans.arrays()
        arrays |= {name: arrays[name].astype(np.float32) for name in ("x", "u")}
        if recipe.ranges is not None and recipe.model == "quadrotor":
            arrays |= _flight_arrays(batch.params, fullest(recipe.ranges).params)
    content = io.BytesIO()
    np.savez(content, recipe=recipe.fingerprint, index=np.asarray(cases), **arrays)
    return content.getvalue()


def _same_number(text: str) -> int | float:
    number = int(text) if text.lstrip("-").isdigit() else float(text)
    return int(number) if number % 1 == 0 else number


def _problem_arrays(batch: Batch) -> dict[str, np.ndarray]:
    p = batch.params
    if batch.model == "mars":
        return {"start": p.start}
    return {"start": p.start, "goal": p.goal, "spheres": _round(p, cylinder=False)}


def _round(p: Any, cylinder: bool) -> np.ndarray:
    rows = np.dstack([p.obstacles.center, p.obstacles.radius])
    return np.where((p.obstacles.cylinder == cylinder)[..., None], rows, 0.0)


def _flight_arrays(p: Any, most: Any) -> dict[str, np.ndarray]:
    """All that ranges may vary. Every shard has as many slots as the fullest case needs."""
    slots = most.obstacles.radius.shape[1]
    arrays = {
        "spheres": resized(_round(p, cylinder=False), slots),
        "cylinders": resized(_round(p, cylinder=True), slots),
        "margin": p.margin,
    }
    groups = {"vehicle": p.vehicle, "weights": p.weights}
    if most.limits is not None:
        count = len(p.start)
        boxes = np.zeros((count, 0, 7)) if p.boxes is None else np.dstack(p.boxes)
        arrays["boxes"] = resized(boxes, most.boxes.yaw.shape[1])
        groups["limits"] = p.limits or type(most.limits)(*(a.repeat(count, 0) for a in most.limits))
    for key, group in groups.items():
        arrays |= {f"{key}.{name}": values for name, values in group._asdict().items()}
    return arrays
