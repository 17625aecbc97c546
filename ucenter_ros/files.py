"""Reading files as people save them, and writing files that are whole or absent."""

import codecs
import gc
import json
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ucenter_ros import yaml_data
from ucenter_ros.errors import InputError

MAX_BYTES = 256 * 2**20
MAX_YAML_CHARACTERS = 16 * 2**20  # YAML is parsed ten times slower than JSON

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int = MAX_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without its byte-order mark, lines ending LF."""
    try:
        with open(path, "rb") as file:
            oversized = os.fstat(file.fileno()).st_size > max_bytes
            raw = b"" if oversized else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    if oversized or len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")
    encoding = _encoding(raw)
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line}: not {error.encoding.upper()} text; save the file as UTF-8"
        ) from error


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"


class _RepeatedKey(Exception):
    """Python's JSON parser does not tell a hook where it is, so the place is found afterwards."""


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKey
    return mapping


def _load_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except _RepeatedKey:
        pass
    open_mappings: list[set[str]] = []
    for token in re.finditer(r'("(?:[^"\\]|\\.)*")(\s*:)?|[{}]', text):
        if token[0] == "{":
            open_mappings.append(set())
        elif token[0] == "}":
            open_mappings.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in open_mappings[-1]:
                break
            open_mappings[-1].add(key)
    raise json.JSONDecodeError(yaml_data.twice(key), text, token.start())


def read_document(
    path: str | Path, max_bytes: int = MAX_BYTES, load_yaml: Callable[[str], Any] = yaml_data.load
) -> Any:
    """The data in a JSON file (by its .json ending) or a YAML file (any other)."""
    text, is_json = read_text(path, max_bytes), Path(path).suffix.lower() == ".json"
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if not is_json and len(text) > MAX_YAML_CHARACTERS:
        raise InputError(
            f"{path}: larger than the limit of {MAX_YAML_CHARACTERS / 2**20:g} MiB for YAML; "
            "use a .json file"
        )
    try:
        with _no_collection():
            return _load_json(text) if is_json else load_yaml(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}: line {error.lineno}, column {error.colno}: not JSON: {error.msg}"
        ) from error
    except yaml_data.YAMLFault as error:
        raise InputError(f"{path}: {error}") from error
    except RecursionError as error:
        raise InputError(f"{path}: nested too deeply") from error
    except ValueError as error:  # a whole number of thousands of digits
        raise InputError(f"{path}: a value cannot be read: {error}") from error


@contextmanager
def _no_collection() -> Iterator[None]:
    """A document has no cycles, and searching it for them as it grows doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def printable(name: object) -> str:
    """A user's name for a file or a topic, on one line that any font and encoder can take.

    A control character, or a byte that is not UTF-8, is written as its escape.
    """
    return "".join(map(_escaped, str(name)))


def _escaped(character: str) -> str:
    if "\udc80" <= character <= "\udcff":  # how Python keeps a byte that it cannot decode
        return f"\\x{ord(character) & 0xFF:02x}"
    harmless = character.isprintable() or unicodedata.category(character) == "Zs"
    return character if harmless else character.encode("unicode_escape").decode()


def check_writable(path: str | Path) -> None:
    """Refuse now, before long work, a place that `atomic_write` would refuse after it."""
    with _beside(path):
        pass


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only once the block has ended and it is on disk."""
    with _beside(path) as (file, target):
        yield file
        file.flush()
        with suppress(OSError):  # there is no earlier file, or no modes on this file system
            shutil.copymode(target, file.name)
        os.fsync(file.fileno())
        os.replace(file.name, target)


@contextmanager
def _beside(path: str | Path) -> Iterator[tuple[BinaryIO, Path]]:
    """A new file that lasts for the block, and the file beside it that `path` leads to."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot write it: it exists and is not a regular file")
        partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "xb") as file:
            try:
                yield file, target
            finally:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from error
