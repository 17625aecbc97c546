"""Curves on logarithmic axes, for throughput and for scaling."""

from collections.abc import Mapping
from pathlib import Path

from ucenter_ros.cli.plots.figure import new_figure, save


def draw_curves(
    curves: Mapping[str, Mapping[int, float] | float],
    path: str | Path,
    title: str,
    xlabel: str,
    ylabel: str,
) -> None:
    """A line through each curve's points. A bare number holds for every x, and is dashed."""
    figure = new_figure(9, 5)
    axes = figure.subplots()
    ticks: set[int] = set()
    for index, (label, curve) in enumerate(curves.items()):
        if isinstance(curve, Mapping):
            axes.plot(list(curve), list(curve.values()), "o-", color=f"C{index}", label=label)
            ticks.update(curve)
        else:
            axes.axhline(curve, color=f"C{index}", linestyle="--", label=label)
    axes.set(xscale="log", yscale="log", title=title, xlabel=xlabel, ylabel=ylabel)
    axes.set_xticks(sorted(ticks), [str(tick) for tick in sorted(ticks)])
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    save(figure, path)
