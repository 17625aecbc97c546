"""A data set on disk: shards of plans, and a manifest that says how they were made.

The shards are the record of progress. Each is whole or absent, so a run resumes from what it finds.
"""

import fcntl
import hashlib
import io
import json
import os
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ucenter_ros import moved
from ucenter_ros.errors import InputError
from ucenter_ros.files import atomic_write, read_document
from ucenter_ros.models.layout import Z
from ucenter_ros.planning.cautions import Cautions
from ucenter_ros.planning.plans import status_name
from ucenter_ros.planning.recipe import Recipe
from ucenter_ros.solver import Status

FORMAT, FORMAT_VERSION = "ucenter data set", 1
MANIFEST = "manifest.json"
SURPLUS = "surplus"  # the folder for shards that were made for a larger count
_OTHER = {"ranges": "other ranges", "source": "another model's source"}
_DAMAGE = (EOFError, LookupError, OSError, RuntimeError, ValueError, zipfile.BadZipFile)


class DataSet:
    """A folder that is being filled. Get one from `open_dataset`."""

    def __init__(self, folder: Path, recipe: Recipe, listed: Any = ()) -> None:
        """`listed` are the manifest's entries, whose checksums the shards must still have."""
        self.folder, self.recipe = folder, recipe
        self.redone: list[str] = []  # files that were there, but damaged, short or another set's
        self.cautions = Cautions()
        self._checksums = {
            (str(entry.get("file")), str(entry.get("count"))): entry.get("sha256")
            for entry in (listed if isinstance(listed, list) else ())
            if isinstance(entry, dict)
        }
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
            "recipe": {k: v for k, v in asdict(self.recipe).items() if v is not None},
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
            content = path.read_bytes()
            listed = self._checksums.get((path.name, str(len(self.recipe.cases(shard)))))
            if listed in (None, hashlib.sha256(content).hexdigest()):
                self._entries[shard] = self._describe(shard, content)
        return shard in self._entries

    def _set_aside(self) -> int:
        """Move the shards that reach beyond the count out of the way, and say how many."""
        count = 0
        for path in sorted(self.folder.glob(f"shard-{'[0-9]' * 5}.npz")):
            shard, held = int(path.stem[-5:]), 0
            if shard >= self.recipe.shards[-1]:
                with suppress(*_DAMAGE), path.open("rb") as file:
                    held = len(np.load(file)["index"])
            if held > len(self.recipe.cases(shard)):
                (self.folder / SURPLUS).mkdir(exist_ok=True)
                path.replace(self._spare(shard, held))
                count += 1
        return count

    def _describe(self, shard: int, content: bytes) -> dict[str, Any]:
        """A shard's entry in the manifest. Raises if it fails a checksum or holds other cases."""
        cases = self.recipe.cases(shard)
        if zipfile.ZipFile(io.BytesIO(content)).testzip():
            raise zipfile.BadZipFile
        with np.load(io.BytesIO(content)) as arrays:
            if not self.recipe.made(shard, arrays):
                raise ValueError("other cases")
            statuses = arrays["status"]
            if "integration" in arrays:
                self.cautions.add_steps(arrays["integration"], arrays["success"], cases.start)
            if self.recipe.model == "quadrotor":
                floor = arrays.get("limits.fence_min", np.full(3, -np.inf))[..., Z]
                tilt = arrays.get("limits.tilt", np.inf)
                self.cautions.add(arrays["x"], arrays["success"], floor, tilt, cases.start)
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
        manifest = _manifest_of_same_recipe(folder, recipe)
        for name in ("shard-*.npz", MANIFEST):
            for partial in folder.glob(f".{name}.*.partial"):
                partial.unlink()
        dataset = DataSet(folder, recipe, manifest.get("shards"))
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


def _manifest_of_same_recipe(folder: Path, recipe: Recipe) -> dict[str, Any]:
    """The folder's manifest, if any. Refuses to mix plans into a folder that holds others.

    Only the count may change: it may grow, and while the set is unfinished it may shrink.
    """
    path = folder / MANIFEST
    if not path.exists():
        if any(folder.glob("shard-*.npz")):
            raise InputError(f"{folder}: it holds shards but no {MANIFEST}; choose another folder")
        return {}
    manifest = read_document(path)
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path}: not the manifest of a data set; choose another folder")
    if (version := manifest.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{path}: format version {version}; this release writes {FORMAT_VERSION}")
    before = manifest["recipe"] if isinstance(manifest.get("recipe"), dict) else {}
    unfinished = manifest.get("complete") is False
    for name, value in reversed(asdict(recipe).items()):  # the kind of draw comes first
        was = before.get(name)
        if name == "count" and isinstance(was, int) and (was < value or unfinished):
            continue
        if was != value:
            has = _OTHER.get(name) or f"{name.replace('_', ' ')} {was}, not {value}"
            raise InputError(
                f"{path}: this data set has {has}; "
                "resume it as it was begun, or choose another folder"
            )
    return manifest


if not TYPE_CHECKING:
    __getattr__ = moved.forwarded(__name__)
