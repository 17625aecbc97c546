"""The studies of Zou, Zhang, Robic and Jiang. Each is a module with `study(Options) -> Report`."""

from pathlib import Path
from typing import NamedTuple


class Options(NamedTuple):
    """What the command line chose."""

    methods: tuple[str, ...]
    cases: int
    seed: int
    figure: Path  # where the study draws


class Report(NamedTuple):
    """A table, and the ways in which it falls short of the paper."""

    title: str
    rows: list[dict[str, str]]
    shortfalls: list[str]
