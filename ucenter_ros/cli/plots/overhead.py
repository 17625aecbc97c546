"""A flight seen from above: path, goals, obstacles, wind and tubes, or the map and routes."""

from typing import TYPE_CHECKING

import numpy as np

from ucenter_ros.control.types import BOX, CYLINDER, Obstacles
from ucenter_ros.sim.record import Flight, Tube

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TUBES = 10
MOST_OBSTACLES = 500

_ANGLES = np.linspace(0, 2 * np.pi, 121)
_AROUND = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


def outline(obstacles: Obstacles, index: int) -> np.ndarray:
    """An obstacle's shadow on the ground: its farthest point in each level direction."""
    half, level = obstacles.half[index], obstacles.rotation[index][:2]
    stretched = _AROUND @ level * half
    rounded = {BOX: 0, CYLINDER: 2}.get(int(obstacles.shape[index]), 3)
    farthest = np.sign(stretched)
    curved = stretched[:, :rounded]
    farthest[:, :rounded] = curved / np.linalg.norm(curved, axis=1, keepdims=True).clip(1e-12)
    return obstacles.center[index, :2] + (farthest * half) @ level.T


def draw_overhead(axes: "Axes", flight: Flight) -> None:
    path, goals = _finite_rows(flight.state[:, :2]), _finite_rows(flight.goal[:, :2])
    if flight.corridor:
        axes.axvspan(*flight.corridor, color="C9", alpha=0.13, linewidth=0, label="wind corridor")
    low, high = _view(np.concatenate([path, goals]))
    if flight.cells is not None and len(flight.cells):
        _draw_map(axes, flight, flight.cells)
    else:
        _draw_obstacles(axes, flight, (low + high) / 2)
        stride = max(1, -(-len(flight.tubes) // MOST_TUBES))
        for tube in flight.tubes[::stride]:
            _draw_tube(axes, tube)
    axes.plot(*path.T, color="C0", linewidth=2, label="path")
    axes.plot(*path[:1].T, "o", color="C0", label="start")
    goals = np.unique(goals, axis=0)
    if len(goals) > 50:
        axes.plot(*goals.T, ".", color="C2", markersize=1.5, zorder=1.5, label="reference")
    elif len(goals):
        axes.plot(*goals.T, "*", color="C2", markersize=14, label="goal")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal")
    axes.ticklabel_format(useOffset=False, style="plain")
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    axes.legend(
        once.values(), once, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False
    )


def _finite_rows(points: np.ndarray) -> np.ndarray:
    return points[np.isfinite(points).all(axis=1)]


def _view(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square about the flight, so that a far or huge obstacle does not shrink it to a dot."""
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    middle, reach = (low + high) / 2, max(0.6 * (high - low).max(), 1.0)
    return middle - reach, middle + reach


def _draw_obstacles(axes: "Axes", flight: Flight, middle: np.ndarray) -> None:
    distances = np.linalg.norm(flight.obstacles.center[:, :2] - middle, axis=1)
    for index in np.argsort(distances)[:MOST_OBSTACLES]:
        edge = outline(flight.obstacles, index)
        axes.fill(*edge.T, facecolor="0.75", edgecolor="0.4", label="obstacle")
        if flight.margin > 0:
            grown = edge + flight.margin * _AROUND
            axes.plot(*grown.T, "--", color="0.4", linewidth=0.9, label="margin")


def _draw_map(axes: "Axes", flight: Flight, cells: np.ndarray) -> None:
    """The cells at the heights that were flown, over the true obstacles, and the routes."""
    low, high = np.nanmin(flight.state[:, 2]) - 0.2, np.nanmax(flight.state[:, 2]) + 0.2
    solids = flight.obstacles
    level = np.abs(solids.center[:, 2] - (low + high) / 2) < solids.half[:, 2]
    for index in np.flatnonzero(level)[:MOST_OBSTACLES]:
        axes.fill(*outline(solids, index).T, color="0.82", linewidth=0, label="obstacle")
    shown = np.unique(cells[(low < cells[:, 2]) & (cells[:, 2] < high), :2], axis=0)
    axes.plot(*shown.T, "s", color="0.15", markersize=1.2, markeredgewidth=0, label="map")
    for route in flight.routes:
        axes.plot(*route[:, :2].T, color="C1", linewidth=0.7, alpha=0.7, label="routes")


def _draw_tube(axes: "Axes", tube: Tube) -> None:
    """The ellipses of all the nodes as one shape, so that their overlaps are no darker."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    nodes = np.hstack([tube.center[:, :2], tube.radius[:, :2]])
    between = np.linspace(nodes[:-1], nodes[1:], 4, endpoint=False).reshape(-1, 1, 4)
    ellipses = between[..., :2] + between[..., 2:] * _AROUND[::5]
    shape = Path.make_compound_path_from_polys(ellipses)
    axes.add_patch(PathPatch(shape, facecolor="C1", alpha=0.25, linewidth=0, label="2σ tubes"))
    axes.plot(*tube.center[:, :2].T, color="C1", linewidth=0.7)
