"""The fitted vehicle beside the measured one, in a part of the flight that was not fitted."""

from pathlib import Path

from ucenter_ros.cli.plots.figure import new_figure, save
from ucenter_ros.estimation.identification import Curve


def draw_fit(curves: list[Curve], start: float, path: str | Path, title: str) -> None:
    """`start` is the time of the recording's first state."""
    figure = new_figure(9, 1 + 2 * len(curves))
    plots = figure.subplots(len(curves), squeeze=False)[:, 0]
    for axes, curve in zip(plots, curves, strict=True):
        times = curve.times - start
        axes.plot(times, curve.measured, color="0.2", label="measured")
        axes.plot(times, curve.fitted, color="tab:blue", linewidth=2, label="fitted model")
        axes.plot(times, curve.instant, ":", color="tab:orange", label="with no delay or lag")
        axes.set_ylabel("m/s²" if curve.name == "thrust" else "rad/s²")
        share = f"{max(curve.explained, 0):.0%} explained in all that was not fitted"
        axes.set_title(f"{curve.name} acceleration: {share}", fontsize=10)
    plots[0].legend(ncols=3, frameon=False)
    plots[-1].set_xlabel("time into the recording (s)")
    figure.suptitle(title)
    save(figure, path)
