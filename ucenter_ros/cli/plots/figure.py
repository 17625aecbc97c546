"""Making and saving figures, with no display and no change to matplotlib's own settings."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ucenter_ros.errors import InputError, require
from ucenter_ros.files import atomic_write, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def check_picture(path: str | Path) -> str:
    """The picture's format. Call it before long work: it refuses what `save` would refuse."""
    require("matplotlib", "plot")
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in .{', .'.join(FORMATS)}")
    if Path(path).is_dir():
        raise InputError(f"{path}: cannot write it: it is a folder")
    return ending


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure that lays itself out; its size is in inches."""
    require("matplotlib", "plot")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save(figure: "Figure", path: str | Path) -> None:
    """Give every plot the same plain look, and write the file whole or not at all.

    A figure's title and its plots' titles and legends may hold users' text, so a `$` in them is
    drawn as it is, and what no font has is drawn as its escape.
    """
    ending = check_picture(path)
    texts = list(figure.texts)
    for axes in figure.axes:
        legend = axes.get_legend()
        texts += [axes.title, *axes.texts, *(legend.get_texts() if legend else [])]
        if axes.name == "rectilinear":
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25, linewidth=0.6)
    for text in texts:
        text.set_parse_math(False)
        text.set_text("\n".join(map(printable, text.get_text().split("\n"))))
    with atomic_write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        figure.savefig(file, format=ending)
