"""The CSV file of commands, which a replay writes and a later one takes as its baseline."""

import csv
import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucenter_ros.control.types import Command
from ucenter_ros.errors import InputError
from ucenter_ros.files import read_text

CHANNELS = ("thrust", "torque_x", "torque_y", "torque_z")
COLUMNS = ("t", *CHANNELS, "status")
HEADER = f"{','.join(COLUMNS)}\n".encode()


class Row(NamedTuple):
    """One command. `t` is its stamp, in seconds."""

    t: float
    wrench: np.ndarray
    status: str


def seconds(stamp: int) -> str:
    """A stamp with all its digits, which a float would not hold."""
    return "{}{}.{:09d}".format("-" * (stamp < 0), *divmod(abs(stamp), 10**9))


def line(command: Command) -> bytes:
    numbers = ",".join(f"{value:.9g}" for value in command.wrench.tolist())
    return f"{seconds(command.stamp)},{numbers},{command.mode.value}\n".encode()


def read_rows(path: str | Path) -> Iterator[Row]:
    """The rows of a baseline, also as a spreadsheet saves it. All are checked before the first."""
    text = read_text(path)
    if not sum(1 for _ in _parse(path, text)):
        raise InputError(f"{path}: the baseline has no commands")
    return _parse(path, text)


def _parse(path: str | Path, text: str) -> Iterator[Row]:
    delimiter = max(",;\t", key=text[:200].lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = (cells for cells in reader if "".join(cells).strip())
    try:
        names = [name.strip().lower() for name in next(rows, [])]
        if missing := [name for name in COLUMNS if name not in names]:
            raise InputError(
                f"{path}: not a baseline written by `ucenter replay --out`: "
                f"its first line lacks the columns {', '.join(missing)}"
            )
        places = [names.index(name) for name in COLUMNS]
        for cells in rows:
            where = f"{path}: line {reader.line_num}"
            if len(cells) <= max(places) or "".join(cells[len(names) :]).strip():
                raise InputError(f"{where}: {len(cells)} values for {len(names)} columns")
            *texts, status = (cells[place].strip() for place in places)
            t, *wrench = (_number(where, *cell) for cell in zip(COLUMNS, texts, strict=False))
            yield Row(t, np.array(wrench), status.lower())
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from error


def _number(where: str, column: str, text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {column} is {text[:40]!r}, but must be a finite number")
    return value
