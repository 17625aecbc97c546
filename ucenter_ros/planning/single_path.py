"""One flight from pose to pose through the controller's world: the work behind `~/plan`.

A graph search finds the way. Where that is fairly direct and there are only solids, the solver
then finds the flight of least cost. Otherwise the search's own route is flown.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.models import quadrotor
from ucenter_ros.mpc.settings import NO_FENCE
from ucenter_ros.mpc.targets import Goal
from ucenter_ros.planning.batch import at_rest, pack_obstacles, quadrotor_batch
from ucenter_ros.planning.cover import cover, gaps
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.searched_path import flight_along, route_to, space_for
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.world import distances, poses
from ucenter_ros.world.mapping.terrain import NO_TERRAIN, Terrain
from ucenter_ros.world.search import band
from ucenter_ros.world.search.space import Space, probe

# A coarse cover is easy to solve but closes gaps, and a fine one the reverse, so all are tried.
_SLACKS = (math.inf, 1.5, 0.4)
_ROUNDS = 6
_DIRECT = 1.5  # times the straight distance; the solver is not tried for a longer route
_ROOM = 0.05  # m beyond the margin that a moved goal keeps, and that a path may give up
_BETWEEN = 8  # points per step at which a path is checked
_ABOVE_FLOOR = 0.3  # m that a detour keeps, as the controller's does
_DIP = 0.01  # m; the solver keeps about this far from a bound, and an end may lie on it


class _NoPath(InputError):
    """These covers give no path. Others may."""


def flight_values(settings: PlannerSettings) -> dict[str, Any]:
    """The vehicle and the weights, as the quadrotor model takes them."""
    vehicle = {name: getattr(settings.vehicle, name) for name in quadrotor.Vehicle._fields}
    return {
        "vehicle": quadrotor.Vehicle(**vehicle),
        "weights": quadrotor.Weights(**vars(settings.cost)),
    }


def plan_path(
    planner: Planner,
    settings: PlannerSettings,
    solids: np.ndarray,
    start: Goal,
    goal: np.ndarray,
    tolerance: float,
    progress: Callable[[int], object] = lambda count: None,
    terrain: Terrain = NO_TERRAIN,
) -> tuple[np.ndarray, float]:
    """States (N + 1, 13) from rest to rest around a table's solids and the map, and their step.

    A goal that is obstructed may move sideways by `tolerance`. Raises InputError without a path.
    """
    if not poses.within([*start.position, start.yaw or 0.0, *goal]) or math.isnan(tolerance):
        raise InputError("the start, the goal or the tolerance holds a NaN, or is beyond 1e8 m")
    space = space_for(settings, solids, terrain, start.position)
    goal = _free_goal(solids, space, goal, settings.obstacles.margin, tolerance)
    if probe(space, start.position[None]).surface[0] <= 0:
        raise InputError("the start is inside an obstacle")
    floor = _floor(settings.limits.fence_min[2], start.position[2], goal[2])
    try:
        route = route_to(settings, space, goal)
    except InputError:
        if not terrain.mapped:  # the solver may pass a gap that is too narrow for the lattice
            with suppress(_NoPath):
                return _solved(planner, settings, solids, start, goal, floor, progress)
        raise
    if not terrain.mapped and band.arcs(route)[-1] <= _DIRECT * math.dist(start.position, goal):
        with suppress(_NoPath):
            return _solved(planner, settings, solids, start, goal, floor, progress)
    return flight_along(settings, space, route, start.yaw or 0.0)


def _solved(
    planner: Planner, settings: PlannerSettings, solids: np.ndarray, start: Goal, goal: np.ndarray,
    floor: float, progress: Callable[[int], object],
) -> tuple[np.ndarray, float]:  # fmt: skip
    """The flight of least cost around covers of the solids."""
    low, high = np.array([settings.limits.fence_min, settings.limits.fence_max])
    low, high = (
        np.minimum(low, np.minimum(start.position, goal)),
        np.maximum(high, np.maximum(start.position, goal)),
    )
    # A goal on the edge of a margin needs room too.
    margins = np.clip(_distances(solids, goal[None])[:, 0] - _ROOM, 0, settings.obstacles.margin)
    route, line = settings.plan, np.linspace(start.position, goal, 64)
    duration = max(route.min_duration, math.dist(start.position, goal) / route.speed)
    dt = duration / route.horizon
    state, yaw = at_rest(start.position), start.yaw or 0.0
    state[6], state[9] = math.cos(yaw / 2), math.sin(yaw / 2)
    # The model is told of the margin, so that it lets a start within one leave.
    margin = margins.min(initial=settings.obstacles.margin)

    def search(columns: bool) -> np.ndarray:
        covers = [cover(solids, margins, line, slack, floor, columns) for slack in _SLACKS]
        ranks = [gaps(rows, line).min(axis=1) for rows in covers]
        for _ in range(_ROUNDS):
            chosen = [
                rows[np.argsort(rank)[: route.obstacles]] - (0, 0, 0, margin, 0)
                for rows, rank in zip(covers, ranks, strict=True)
            ]
            batch = quadrotor_batch(
                [state] * len(chosen),
                [goal] * len(chosen),
                pack_obstacles(np.concatenate(chosen), [len(rows) for rows in chosen]),
                horizon=route.horizon,
                duration=duration,
                margin=margin,
                floor=floor,
                **flight_values(settings),
            )
            plans = planner.solve(batch, progress, least_slots=route.obstacles)
            for case in sorted(np.flatnonzero(plans.success), key=lambda case: plans.cost[case]):
                points, times = _dense(plans.x[case], dt)
                # A node answers for the half step after it, at its own time.
                grace = np.clip(quadrotor.LEAVING_TIME - (times - dt / 2), 0, 1)
                apart = _distances(solids, points)
                intruded = _intruded(apart - margins[:, None], grace, _ROOM)
                if np.abs(points - points.clip(low, high)).max() > _ROOM:
                    raise _NoPath("the path leaves the geofence")
                if not intruded.any() and (apart >= 0).all():
                    return plans.x[case]
                # The path meets pieces that had no slot: in the next round they come first.
                met = _intruded(gaps(covers[case], points), grace, 0.0)
                ranks[case][met] = ranks[case].min() - 1
            if not plans.success.any():
                raise _NoPath(f"no path was found ({plans.explain(0)})")
        raise _NoPath(f"more obstacles are in the way than plan.obstacles, {route.obstacles}")

    try:
        return search(columns=True), dt
    except _NoPath:
        # There may be a way over what there is no way round.
        return search(columns=False), dt


def path_poses(x: np.ndarray, yaw: float | None) -> np.ndarray:
    """Rows [position, attitude] of a plan, turned smoothly about the thrust so as to end at `yaw`.

    The plan leaves the heading free, and such a turn does not move the path.
    """
    if not math.isfinite(yaw or 0.0):
        raise InputError("the goal's orientation holds a NaN or an infinity")
    planned = (x[:, 6:10] / np.linalg.norm(x[:, 6:10], axis=1, keepdims=True)).tolist()
    turn = 0.0 if yaw is None else math.remainder(yaw - poses.heading(planned[-1]), math.tau)
    part = np.linspace(0, 1, len(x))
    attitudes = [
        poses.multiply(q, (math.cos(angle / 2), 0, 0, math.sin(angle / 2)))
        for q, angle in zip(planned, turn * part**2 * (3 - 2 * part), strict=True)
    ]
    return np.column_stack([x[:, :3], attitudes])


def _distances(solids: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(M, n) from the solids to points (n, 3)."""
    return distances.distance(np, solids[:, :, None], points.T[:, None, :])


def _intruded(outside: np.ndarray, grace: np.ndarray, room: float) -> np.ndarray:
    """Which margins a path enters, given its distances (M, n) outside them, from the start on.

    It may still be as deep in one as the share `grace` (n,) of what it was at the start.
    """
    return (outside < grace * np.minimum(outside[:, :1], 0) - room).any(axis=1)


def _floor(fence: float, start: float, goal: float) -> float:
    """The least height of a path. With no fence the ground may be anywhere below its ends."""
    if goal < fence:
        raise InputError(f"the goal is below the floor of limits.fence_min, {fence:g} m")
    return min(start, goal, fence + _ABOVE_FLOOR if fence > -NO_FENCE else math.inf) - _DIP


def _free_goal(
    solids: np.ndarray, space: Space, goal: np.ndarray, margin: float, tolerance: float
) -> np.ndarray:
    def clearances(points: np.ndarray) -> np.ndarray:
        exact = _distances(solids, points).min(axis=0, initial=math.inf)
        mapped = any(field.cells for field in space.fields)
        return np.minimum(exact, probe(space, points).passage) if mapped else exact

    if clearances(goal[None])[0] >= margin:
        return goal
    around = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    for radius in np.linspace(0, np.clip(tolerance, 0, 100), 65)[1:]:
        ring = goal + radius * np.column_stack([np.cos(around), np.sin(around), 0 * around])
        clearance = clearances(ring)
        if clearance.max() >= margin + _ROOM:
            return ring[clearance.argmax()]
    raise InputError(
        f"the goal is within {margin:g} m of an obstacle, as is all within {tolerance:g} m of it"
    )


def _dense(x: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Positions at and between the nodes, on cubics that match the velocities, and their times."""
    s = np.linspace(0, 1, _BETWEEN + 1)[:, None, None]
    r, v = x[:, :3], x[:, 3:6] * dt
    blend = r[:-1] + s**2 * (3 - 2 * s) * (r[1:] - r[:-1])
    points = blend + s * (1 - s) * ((1 - s) * v[:-1] - s * v[1:])
    return points.reshape(-1, 3), (dt * (np.arange(len(x) - 1) + s[..., 0])).ravel()
