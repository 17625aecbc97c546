"""A data set on disk: shards of plans, and a manifest that says how they were made.

The shards are the record of progress. Each is whole or absent, so a run resumes from what it finds.
"""

import fcntl
import hashlib
import io
import json
import math
import os
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ucenter_ros import __version__
from ucenter_ros.errors import InputError
from ucenter_ros.files import atomic_write, read_document
from ucenter_ros.planning.batch import Batch
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.plans import status_name, write_arrays
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.solver import Status

FORMAT, FORMAT_VERSION = "ucenter data set", 1
MANIFEST = "manifest.json"
SURPLUS = "surplus"  # the folder for shards that were made for a larger count
MAX_SHARDS = 100_000
MAX_SHARD_STEPS = 1_000_000  # plans times horizon, which bounds the memory of a run
_DAMAGE = (EOFError, KeyError, OSError, RuntimeError, ValueError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Recipe:
    """All that decides what a data set holds."""

    model: str
    count: int
    seed: int
    dispersion: float
    horizon: int
    duration: float
    method: str
    shard_size: int
    version: str = __version__

    def __post_init__(self) -> None:
        if not 0 < self.duration < math.inf:
            raise InputError(f"duration: {self.duration} is not a finite number above 0")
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

    def cases(self, shard: int) -> range:
        """Which cases of the seed's sequence a shard holds."""
        return range(shard * self.shard_size, min((shard + 1) * self.shard_size, self.count))

    def problems(self, cases: range) -> Batch:
        return random_batch(
            self.model,
            len(cases),
            self.seed,
            self.dispersion,
            first=cases.start,
            horizon=self.horizon,
            duration=self.duration,
        )


def solve_shard(
    recipe: Recipe,
    shard: int,
    planner: Planner,
    progress: Callable[[int], object] = lambda count: None,
) -> bytes:
    """The content of a shard's file: problems and their plans, the same bytes on every run."""
    cases = recipe.cases(shard)
    batch = recipe.problems(cases)
    plans = planner.solve(batch, progress)
    arrays = {"index": np.asarray(cases), "start": batch.params.start, **plans.arrays()}
    arrays |= {name: arrays[name].astype(np.float32) for name in ("x", "u")}
    if recipe.model == "quadrotor":
        center, radius, _ = batch.params.obstacles
        arrays |= {"goal": batch.params.goal, "spheres": np.dstack([center, radius])}
    content = io.BytesIO()
    write_arrays(content, batch, arrays)
    return content.getvalue()


class DataSet:
    """A folder that is being filled. Get one from `open_dataset`."""

    def __init__(self, folder: Path, recipe: Recipe) -> None:
        self.folder, self.recipe = folder, recipe
        self.redone: list[str] = []  # files that were there, but damaged or short
        self._entries: dict[int, dict[str, Any]] = {}
        self.set_aside = self._set_aside()
        for shard in recipe.shards:
            path, spare = self._path(shard), self._spare(shard, len(recipe.cases(shard)))
            if not self._adopt(shard, path) and self._adopt(shard, spare):
                spare.replace(path)
            elif shard not in self._entries and path.exists():
                self.redone.append(path.name)
        with suppress(OSError):
            (folder / SURPLUS).rmdir()  # if it is empty

    @property
    def missing(self) -> list[int]:
        return [shard for shard in self.recipe.shards if shard not in self._entries]

    def add(self, shard: int, content: bytes) -> None:
        """Store what `solve_shard` returned."""
        with atomic_write(self._path(shard)) as file:
            file.write(content)
        self._entries[shard] = self._describe(shard, content)

    def summary(self) -> dict[str, Any]:
        """The number of plans so far, the share that is solved, and the count of each status."""
        statuses: Counter[str] = Counter()
        for entry in self._entries.values():
            statuses.update(entry["statuses"])
        plans = statuses.total()
        success = statuses["solved"] / plans if plans else 0.0
        return {"plans": plans, "success": success, "statuses": dict(statuses)}

    def write_manifest(self) -> None:
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "recipe": asdict(self.recipe),
            "complete": not self.missing,
            "summary": self.summary(),
            "shards": [self._entries[shard] for shard in sorted(self._entries)],
        }
        with atomic_write(self.folder / MANIFEST) as file:
            file.write(json.dumps(manifest, indent=1).encode() + b"\n")

    def _path(self, shard: int) -> Path:
        return self.folder / f"shard-{shard:05d}.npz"

    def _spare(self, shard: int, count: int) -> Path:
        return self.folder / SURPLUS / f"shard-{shard:05d}-{count}.npz"

    def _adopt(self, shard: int, path: Path) -> bool:
        """Enter a file as this shard, if it is there and sound."""
        with suppress(*_DAMAGE):
            self._entries[shard] = self._describe(shard, path.read_bytes())
        return shard in self._entries

    def _set_aside(self) -> int:
        """Move the shards that reach beyond the count out of the way, and say how many."""
        moved = 0
        for path in sorted(self.folder.glob(f"shard-{'[0-9]' * 5}.npz")):
            shard, held = int(path.stem[-5:]), 0
            if shard >= self.recipe.shards[-1]:
                with suppress(*_DAMAGE), path.open("rb") as file:
                    held = len(np.load(file)["index"])
            if held > len(self.recipe.cases(shard)):
                (self.folder / SURPLUS).mkdir(exist_ok=True)
                path.replace(self._spare(shard, held))
                moved += 1
        return moved

    def _describe(self, shard: int, content: bytes) -> dict[str, Any]:
        """A shard's entry in the manifest. Raises if it fails a checksum or holds other cases."""
        cases = self.recipe.cases(shard)
        if zipfile.ZipFile(io.BytesIO(content)).testzip():
            raise zipfile.BadZipFile
        with np.load(io.BytesIO(content)) as arrays:
            if not np.array_equal(arrays["start"], self.recipe.problems(cases).params.start):
                raise ValueError("other cases")
            statuses = arrays["status"]
        return {
            "file": self._path(shard).name,
            "first": cases.start,
            "count": len(cases),
            "sha256": hashlib.sha256(content).hexdigest(),
            "statuses": {status_name(s): int(np.sum(statuses == s)) for s in Status},
        }


@contextmanager
def open_dataset(folder: Path, recipe: Recipe) -> Iterator[DataSet]:
    """Begin or resume a data set, as its only writer. The manifest is brought up to date last."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot use it as a folder: {error.strerror}") from error
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing to it") from None
        except OSError:
            pass  # some network file systems have no such locks
        _check_same_recipe(folder, recipe)
        for name in ("shard-*.npz", MANIFEST):
            for partial in folder.glob(f".{name}.*.partial"):
                partial.unlink()
        dataset = DataSet(folder, recipe)
        dataset.write_manifest()
        try:
            yield dataset
        except BaseException:
            with suppress(InputError):  # on a full disk, the first error is the one to tell
                dataset.write_manifest()
            raise
        dataset.write_manifest()
    finally:
        os.close(lock)


def _check_same_recipe(folder: Path, recipe: Recipe) -> None:
    """Refuse to mix plans into a folder that holds others.

    Only the count may change: it may grow, and while the set is unfinished it may shrink.
    """
    path = folder / MANIFEST
    if not path.exists():
        if any(folder.glob("shard-*.npz")):
            raise InputError(f"{folder}: it holds shards but no {MANIFEST}; choose another folder")
        return
    manifest = read_document(path)
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path}: not the manifest of a data set; choose another folder")
    if (version := manifest.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{path}: format version {version}; this release writes {FORMAT_VERSION}")
    before = manifest["recipe"] if isinstance(manifest.get("recipe"), dict) else {}
    unfinished = manifest.get("complete") is False
    for name, value in asdict(recipe).items():
        was = before.get(name)
        if name == "count" and isinstance(was, int) and (was < value or unfinished):
            continue
        if was != value:
            raise InputError(
                f"{path}: this data set has {name.replace('_', ' ')} {was}, not {value}; "
                "resume it as it was begun, or choose another folder"
            )
