"""The picture of a flight, for the demo, the simulator and replay."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ucenter_ros.cli.plots.figure import new_figure, save
from ucenter_ros.cli.plots.overhead import draw_overhead
from ucenter_ros.sim.record import Flight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AXIS_COLORS = {"x": "C3", "y": "C2", "z": "C0"}
FAULT_COLORS = ("C1", "C3", "C4", "C5", "C7")


def draw_flight(flight: Flight, path: str | Path, title: str | None = None) -> None:
    """The view from above, beside distances, disturbance, commands and solve time."""
    figure = new_figure(14, 8.2)
    grid = figure.add_gridspec(1, 2, width_ratios=(1, 1.05))
    draw_overhead(figure.add_subplot(grid[0]), flight)
    panels = (_distances, _disturbance, _thrust, _torque, _solve_time)
    column = grid[1].subgridspec(len(panels), 1).subplots(sharex=True, squeeze=False)[:, 0]
    for draw, axes in zip(panels, column, strict=True):
        draw(axes, flight)
        _shade_faults(axes, flight, labelled=draw is _solve_time)
        axes.margins(x=0)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    column[-1].set_xlabel("time (s)")
    figure.align_ylabels(column)
    if title:
        figure.suptitle(title)
    save(figure, path)


def _distances(axes: "Axes", flight: Flight) -> None:
    if np.isfinite(flight.distance).any():
        axes.plot(flight.t, flight.distance, color="C0", label="to the goal")
    if np.isfinite(flight.least_clearance):
        label = f"to an obstacle\n(least {flight.least_clearance:.2f} m)"
        axes.plot(flight.t, flight.clearance, color="0.35", label=label)
        axes.axhline(flight.margin, color="0.4", linestyle="--", linewidth=0.9, label="margin")
    axes.set(ylabel="distance (m)", ylim=(min(0, 1.1 * flight.least_clearance), None))


def _disturbance(axes: "Axes", flight: Flight) -> None:
    _vectors(axes, flight.t, flight.estimate, flight.wind, ("estimated", "true"))
    axes.set_ylabel(f"{'disturbance' if flight.wind is None else 'wind'}\n(m/s²)")


def _thrust(axes: "Axes", flight: Flight) -> None:
    if flight.recorded is not None:
        axes.plot(flight.t, flight.recorded[:, 0], "0.7", linewidth=3, label="recorded")
    label = None if flight.recorded is None else "replayed"
    axes.plot(flight.t, flight.wrench[:, 0], color="k", linewidth=1, label=label)
    axes.set_ylabel("thrust (N)")


def _torque(axes: "Axes", flight: Flight) -> None:
    recorded = None if flight.recorded is None else flight.recorded[:, 1:]
    _vectors(axes, flight.t, flight.wrench[:, 1:], recorded, ("replayed", "recorded"))
    axes.set_ylabel("torque (N·m)")


def _vectors(
    axes: "Axes", t: np.ndarray, ours: np.ndarray, other: np.ndarray | None, names: tuple[str, str]
) -> None:
    """Three components as thin lines, over the wide pale lines that they should follow."""
    for index, (axis, color) in enumerate(AXIS_COLORS.items()):
        label = axis if other is None else f"{axis} {names[0]}"
        axes.plot(t, ours[:, index], color=color, linewidth=1, label=label)
        if other is not None:
            axes.plot(t, other[:, index], color=color, linewidth=3, alpha=0.25, zorder=1.5)
    if other is not None:
        axes.plot([], [], color="k", linewidth=3, alpha=0.25, label=names[1])


def _solve_time(axes: "Axes", flight: Flight) -> None:
    milliseconds = 1e3 * flight.solve_seconds
    axes.plot(flight.t, milliseconds, ".", color="0.35", markersize=2)
    if np.isfinite(milliseconds).any():
        median, slow = np.nanpercentile(milliseconds, [50, 99])
        axes.axhline(median, color="C0", linewidth=1, label=f"median {median:.1f} ms")
        axes.axhline(slow, color="C0", linewidth=1, linestyle=":", label=f"99%: {slow:.1f} ms")
    axes.set(ylabel="solve time\n(ms)", ylim=(0, None))


def _shade_faults(axes: "Axes", flight: Flight, labelled: bool) -> None:
    """A band, at least a line wide, wherever the supervisor's mode is not `ok`."""
    if flight.status is None:
        return
    ends = np.append(flight.t[1:], flight.t[-1:])
    for index, mode in enumerate(sorted(set(flight.status) - {"ok"})):
        edges = np.flatnonzero(np.diff(flight.status == mode, prepend=False, append=False))
        starts, stops = flight.t[edges[::2]], ends[edges[1::2] - 1]
        axes.broken_barh(
            list(zip(starts, stops - starts, strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=FAULT_COLORS[index % len(FAULT_COLORS)],
            alpha=0.25,
            label=str(mode) if labelled else None,
        )
