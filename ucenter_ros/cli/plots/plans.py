"""A batch of plans: the paths from above and from the side, and the thrust."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ucenter_ros.cli.plots.figure import new_figure, save
from ucenter_ros.models.layout import X, Y, Z
from ucenter_ros.models.quadrotor import Params
from ucenter_ros.planning.batch import Batch
from ucenter_ros.planning.plans import Plans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PLANS = 100
MOST_SCENES = 10  # cases with obstacles of their own, beyond which these would hide everything

_FLIGHT_VIEWS = (((0, "x (m)"), (1, "y (m)")), ((0, "x (m)"), (2, "z (m)")))
_LANDING_VIEWS = (((2, "east"), (3, "north")), ((2, "east"), (1, "up")))


def draw_plans(batch: Batch, plans: Plans, path: Path, title: str) -> None:
    """Draw the first cases. Unsolved ones are dashed and red."""
    flight = batch.model == "quadrotor"
    shown = range(min(len(batch), MOST_PLANS))
    few = len(shown) <= MOST_SCENES
    figure = new_figure(14, 5)
    above, side, thrust = figure.subplots(1, 3)
    views = list(zip((above, side), _FLIGHT_VIEWS if flight else _LANDING_VIEWS, strict=True))
    for case in shown:
        x, u = plans.x[case], plans.u[case]
        style = {"color": _color(case if few else 0), "alpha": 1.0 if few else 0.25}
        if not plans.success[case]:
            style = {"color": "C3", "linestyle": "--"}
        for axes, ((across, _), (up, _)) in views:
            axes.plot(x[:, across], x[:, up], marker="o", markevery=[0], markersize=4, **style)
        time = np.linspace(0, np.nan_to_num(batch.params.duration[case], posinf=0), len(x))
        force = u[:, 0] if flight else np.linalg.norm(u, axis=1)
        thrust.step(time, [*force, force[-1]], where="post", label=f"case {case}", **style)
    for axes, ((_, across_name), (_, up_name)) in views:
        axes.set(xlabel=across_name, ylabel=up_name)
        axes.set_aspect("equal", adjustable="datalim")
    if flight:
        params = batch.take(slice(len(shown))).params
        _draw_obstacles(above, side, params)
        if params.limits is not None:
            _draw_boxes(above, side, params)
            _draw_fence(above, side, params)
    above.set_title("from above")
    side.set_title("from the side")
    thrust.set(
        title="thrust", xlabel="time (s)" if flight else "time", ylabel="N" if flight else ""
    )
    if few:
        thrust.legend(frameon=False)
    part = f"; the first {len(shown)} are drawn" if len(shown) < len(batch) else ""
    figure.suptitle(f"{title}: solved {plans.success.sum()} of {len(batch)}{part}")
    save(figure, path)


def _color(case: int) -> str:
    return f"C{(0, 1, 2, 4, 5, 6, 8, 9)[case % 8]}"  # not the red of failure, nor the shared grey


def _colored(table: np.ndarray) -> Iterator[tuple[str, tuple[float, ...]]]:
    """Rows (B, slots, width): those that all cases share in grey, a case's own in its colour."""
    scenes = [
        {tuple(row) for row in rows if row[3] > 0 and np.isfinite(row).all()} for rows in table
    ]
    shared = set.intersection(*scenes)
    yield from (("grey", row) for row in sorted(shared))
    if len(scenes) <= MOST_SCENES:
        for case, scene in enumerate(scenes):
            yield from ((_color(case), row) for row in sorted(scene - shared))


def _draw_obstacles(above: "Axes", side: "Axes", params: Params) -> None:
    from matplotlib.patches import Circle

    for color, (x, y, z, radius, cylinder) in _colored(np.dstack(params.obstacles)):
        above.add_patch(Circle((x, y), radius, color=color, alpha=0.2, linewidth=0))
        if cylinder:
            side.axvspan(x - radius, x + radius, color=color, alpha=0.1, linewidth=0)
        else:
            side.add_patch(Circle((x, z), radius, color=color, alpha=0.2, linewidth=0))


def _draw_boxes(above: "Axes", side: "Axes", params: Params) -> None:
    for color, (x, y, z, length, width, height, yaw) in _colored(np.dstack(params.boxes)):
        corners = length / 2 * np.array([1, 1, -1, -1]) + 0.5j * width * np.array([1, -1, -1, 1])
        corners = complex(x, y) + corners * np.exp(1j * yaw)
        style: dict[str, Any] = {"color": color, "alpha": 0.2, "linewidth": 0}
        above.fill(corners.real, corners.imag, **style)
        span = corners.real.min(), corners.real.max()
        side.fill_between(span, z - height / 2, z + height / 2, **style)


def _draw_fence(above: "Axes", side: "Axes", params: Params) -> None:
    """The faces that all cases share, without widening the view to reach a far one."""
    for axes, up in ((above, Y), (side, Z)):
        view = axes.dataLim.frozen().expanded(1.5, 1.5).padded(3.0)
        for corner in (params.limits.fence_min, params.limits.fence_max):
            shared = np.where((corner == corner[0]).all(axis=0), corner[0], np.nan)
            if view.x0 <= shared[X] <= view.x1:
                axes.axvline(shared[X], color="grey", linestyle=":")
            if view.y0 <= shared[up] <= view.y1:
                axes.axhline(shared[up], color="grey", linestyle=":")
