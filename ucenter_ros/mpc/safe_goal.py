"""The nearest safe point to a goal."""

import numpy as np

from ucenter_ros.mpc.settings import NO_FENCE, Tuning
from ucenter_ros.notes import Notes
from ucenter_ros.world import distances
from ucenter_ros.world.search.routes import spiral
from ucenter_ros.world.solids import Obstacles

_SPARE, _INSET = 0.03, 0.1  # m by which a moved goal clears the margin, and the fence
_PASSING = 0.3  # m/s; a faster obstacle is dodged, and does not move the goal
_NEIGHBOURS = 64  # obstacles that a search considers at a time
_RAYS = spiral(65)


def safe_goal(
    goal: np.ndarray, vehicle: np.ndarray, obstacles: Obstacles, time: float, settings: Tuning
) -> tuple[np.ndarray, Notes]:
    """The goal itself if it is safe; otherwise the nearest point that is, and why."""
    low, high = np.array(settings.limits.fence_min), np.array(settings.limits.fence_max)
    inset = np.minimum(_INSET, (high - low) / 2)
    fenced = np.where(goal < low, low + inset, np.where(goal > high, high - inset, goal))
    reasons = [] if (fenced == goal).all() else [("goal_outside_fence", "outside the geofence")]
    point, margin = fenced, settings.obstacles.margin
    table = distances.tabulate(obstacles, fenced, time)
    table = table[:, np.linalg.norm(obstacles.velocity, axis=1) < _PASSING]
    if table.size and (gap := _gaps(table, np.zeros(3)).min()) < margin:
        reasons.append(("goal_in_obstacle", "inside an obstacle or its margin"))
        if low[2] == -NO_FENCE:  # the ground may be anywhere: go down only to leave a margin
            low[2] = fenced[2] - inset[2] - (margin + _SPARE - gap if gap > 0 else 0)
        bounds = low + inset - fenced, high - inset - fenced
        free = _nearest_free(table, margin, *bounds, vehicle - fenced)
        point = vehicle if free is None else fenced + free
    instead = ", ".join(f"{value:.2f}" for value in point)
    return point, tuple(
        (code, f"the goal is {why}: flying to ({instead})") for code, why in reasons
    )


def _gaps(table: np.ndarray, point: np.ndarray) -> np.ndarray:
    return distances.distance(np, table, point)


def _nearest_free(
    table: np.ndarray, margin: float, low: np.ndarray, high: np.ndarray, vehicle: np.ndarray
) -> np.ndarray | None:
    """The free point nearest the origin, within bounds. Ties go to the vehicle's side."""
    # A step out along the normal is exact, unless it meets another obstacle or a bound.
    point = 1e-3 * np.array(distances.unit(np, vehicle))
    gaps = _gaps(table, point)
    outward = np.array(distances.normal(np, table[:, gaps.argmin()], point))
    point = (point + outward * (margin + _SPARE - gaps.min())).clip(low, high)
    if _gaps(table, point).min() >= margin:
        return point

    # Otherwise march along rays, each by as much as it is too deep, until the shortest is free.
    points, near = np.zeros_like(_RAYS), table[:, np.argsort(gaps)[:_NEIGHBOURS], None]
    for step in range(24):
        depth = margin - _gaps(near, points.T).min(axis=0)
        cost = np.linalg.norm(points, axis=1) + 0.01 * np.linalg.norm(points - vehicle, axis=1)
        best = np.where(depth <= 0, cost, np.inf).argmin()
        stride = np.where(depth <= 0, 0, np.maximum(depth + _SPARE, 0.1 * 1.2**step))
        onward = (points + _RAYS * stride[:, None]).clip(low, high)
        hopeful = (depth > 0) & (cost < cost[best]) & (onward != points).any(axis=1)
        if depth[best] <= 0 and not hopeful.any():
            break
        points = onward
    return points[best] if _gaps(table, points[best]).min() >= margin else None
