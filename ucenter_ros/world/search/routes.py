"""Finding a route, and keeping it good while the world changes."""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.world.search import band, lattice
from ucenter_ros.world.search.lattice import Ending, Found
from ucenter_ros.world.search.space import ROOM, SNUG, Space, extents, probe

SIGHT = 60.0  # m of headway after which a search stops, and the route goes straight on
BUDGET = 50_000  # nodes of one search
_QUICK_BUDGET = 2_500
_DETOUR = 1.3  # times the straight way; beyond that, a quick search may have missed a door
_ABOVE_FLOOR = 0.3  # m that a detour keeps from a fence's floor
_NO_FLOOR = 100.0  # m below the vehicle from which a fence's floor says nothing of the ground
_BETTER, _NEARER = 0.93, 0.3  # of the cost, and m nearer the goal, for which a route is given up


class Route(NamedTuple):
    """Points (n, 3) to the goal; or, if it does not arrive, to the nearest place that was found."""

    points: np.ndarray
    arrives: bool = True


def bounds_for(space: Space, goal: np.ndarray, fence: np.ndarray) -> np.ndarray:
    """The corners (2, 3) of what is worth searching: around everything, and within the fence."""
    ends = np.array([space.departure.start, goal])
    mapped = [field.bounds() for field in space.fields if field.cells]
    corners = np.vstack([ends, *mapped, *extents(space.solids.rows.T).transpose(0, 2, 1)])
    around = space.margin + ROOM + (6.0 if space.by_sight else 1.0)  # a climb in view needs a run
    low = np.maximum(corners.min(axis=0) - around, fence[0])
    high = np.minimum(corners.max(axis=0) + around, fence[1])
    # The ground may be anywhere below what is known, so no detour dives there.
    if fence[0, 2] > ends[0, 2] - _NO_FLOOR:
        floor = max(low[2], fence[0, 2] + _ABOVE_FLOOR)
    else:
        floor = min((box[0, 2] + space.margin for box in mapped), default=math.inf)
    low[2] = floor
    return np.array([np.minimum(low, ends.min(axis=0)), np.maximum(high, ends.max(axis=0))])


def find_route(space: Space, goal: np.ndarray, fence: np.ndarray, sight: float = SIGHT) -> Route:
    """Search finely, then more coarsely if the world is large, or more finely if it is shut."""
    bounds, spacing = bounds_for(space, goal, fence), _spacing(space)
    enough = math.dist(space.departure.start, goal) - sight
    tries = [lattice.search(space, goal, bounds, spacing, BUDGET, enough)]
    if tries[0].ending is Ending.SHUT_IN and tries[0].nodes < BUDGET / 4:
        tries.append(lattice.search(space, goal, bounds, spacing / 2, BUDGET, enough))
    else:
        while tries[-1].ending is Ending.GAVE_UP and len(tries) < 4:
            spacing *= 2
            tries.append(lattice.search(space, goal, bounds, spacing, BUDGET, enough))
    best = min(tries, key=lambda found: round(math.dist(found.points[-1], goal) / _NEARER + 0.49))
    return _finished(space, best, goal, bounds, sight)


def quick_route(space: Space, goal: np.ndarray, fence: np.ndarray) -> Route | None:
    """A fairly direct route, if a search of about a millisecond finds one."""
    bounds, away = bounds_for(space, goal, fence), math.dist(space.departure.start, goal)
    found = lattice.search(space, goal, bounds, 2 * _spacing(space), _QUICK_BUDGET, away - SIGHT)
    if found.ending is not Ending.ARRIVED:
        return None
    route = _finished(space, found, goal, bounds, SIGHT)
    return route if band.arcs(route.points)[-1] < _DETOUR * away + 2 else None


def revised(space: Space, route: Route, goal: np.ndarray, fence: np.ndarray, search: bool) -> Route:
    """The route mended; or a new one, if it is shut, or if a `search` finds a better."""
    route, cost = mended(space, route, goal, fence)
    if search or cost == math.inf:
        return better(space, route, cost, find_route(space, goal, fence), goal)
    return route


def mended(space: Space, route: Route, goal: np.ndarray, fence: np.ndarray) -> tuple[Route, float]:
    """The route, eased away from what has come near it, and its cost: infinite if it is shut."""
    points, cost = _relaxed(space, route.points, bounds_for(space, goal, fence), SIGHT)
    return route._replace(points=points), cost


def better(space: Space, present: Route, cost: float, new: Route, goal: np.ndarray) -> Route:
    """The new route if it is clearly better. Changing for less would make the vehicle dither."""
    if cost == math.inf:
        return new
    if not (present.arrives and new.arrives):
        gain = math.dist(present.points[-1], goal) - math.dist(new.points[-1], goal)
        return new if new.arrives or gain > _NEARER else present
    head, tail = _split(new.points, 1.5 * SIGHT)
    return new if band.cost(space, head) + band.arcs(tail)[-1] < _BETTER * cost else present


def free_place(space: Space, point: np.ndarray, fence: np.ndarray) -> np.ndarray | None:
    """The nearest place within a few margins that is clear of them, on the vehicle's side."""
    radii = np.linspace(0, 3 * space.margin + 0.5, 17)[1:]
    places = (point + radii[:, None, None] * _DIRECTIONS).reshape(-1, 3)
    places = places.clip(*bounds_for(space, point, fence))
    free = places[probe(space, places).passage >= space.margin + SNUG]
    if not len(free):
        return None
    from_vehicle = np.linalg.norm(free - space.departure.start, axis=1)
    return free[(np.linalg.norm(free - point, axis=1) + 0.3 * from_vehicle).argmin()]


def spiral(count: int) -> np.ndarray:
    """Directions spread evenly over the sphere."""
    z, angle = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
    level = np.sqrt(1 - z**2)
    return np.column_stack([level * np.cos(angle), level * np.sin(angle), z])


_DIRECTIONS = spiral(65)


def _spacing(space: Space) -> float:
    return max(min(1.2 * space.margin, 0.4), 0.2, space.margin / 2)


def _finished(
    space: Space, found: Found, goal: np.ndarray, bounds: np.ndarray, sight: float
) -> Route:
    points, arrives = found.points, found.ending is Ending.ARRIVED
    if not arrives:  # go on from the nearest node as far as there is room
        onward = band.along(np.array([points[-1], goal]), np.arange(0, 4, 0.05))
        roomy = np.logical_and.accumulate(probe(space, onward).surface >= space.margin + SNUG)
        points = np.vstack([points, onward[max(roomy.sum() - 1, 0)]])
    head, tail = _split(points, 1.5 * sight)
    points = np.vstack([band.shortened(space, head), tail[1:]])
    return Route(_relaxed(space, points, bounds, sight)[0], arrives)


def _relaxed(
    space: Space, points: np.ndarray, bounds: np.ndarray, sight: float
) -> tuple[np.ndarray, float]:
    head, tail = _split(points, 1.5 * sight)
    head, cost = band.relaxed(space, head, bounds)
    return np.vstack([head, tail[1:]]), cost + band.arcs(tail)[-1]


def _split(points: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The route up to a length, and from there on. Both have the point between them."""
    arcs = band.arcs(points)
    if arcs[-1] <= length:
        return points, points[-1:]
    cut = band.along(points, np.array([length]))
    return np.vstack([points[arcs < length], cut]), np.vstack([cut, points[arcs > length]])
