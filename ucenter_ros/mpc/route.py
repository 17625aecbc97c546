"""The route that is being flown, and when to look for another.

Half-spaces alone stall in front of a wall, so the reference follows a route. Where the straight way
is not roomy, a graph search finds one. Among solids alone, a quick search is tried within the step,
where a replay can see which markers it knew. Any other is an errand, and meanwhile the vehicle
flies what is open of the last route.
"""

import functools
import math

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.world.errands import Errand, Errands, Lane
from ucenter_ros.world.search import band, routes, travel
from ucenter_ros.world.search.routes import Route
from ucenter_ros.world.search.space import Space, departing

_ROOMY = 1.02  # times its length that the straight way may cost
_SAME_GOAL, _NEAR_GOAL = 0.3, 3.0  # m that a goal may move for a route to be bent, or extended
_ASTRAY = 0.7  # m from the route at which it is searched anew
_URGENT, _MEND, _SEARCH = 0.05, 0.09, 1.0  # least s between revisions of each kind


class Routing(Copyable):
    """`route` runs from near the vehicle to the goal, or else to the nearest place."""

    def __init__(self, errands: Errands) -> None:
        self._errands = errands
        self.restart()

    def restart(self) -> None:
        """Forget the route."""
        self.route: Route | None = None
        self._goal = np.zeros(3)
        self._errand: tuple[Errand, np.ndarray] | None = None  # and its goal
        self._revised = self._searched = -math.inf
        self._doubted = self._outdated = self._unsearched = False

    def doubt(self) -> None:
        """The route enters a margin."""
        self._doubted = True

    def outdate(self) -> None:
        """The world has changed."""
        self._outdated = self._unsearched = True

    def cut_short(self, points: np.ndarray) -> None:
        """Take this as the route, and its end as the goal."""
        self.route, self._goal = Route(points), points[-1]

    def follow(
        self, time: float, space: Space, goal: np.ndarray, fence: np.ndarray, mapped: bool
    ) -> np.ndarray:
        """The points (n, 3) to fly along now, from the vehicle on."""
        here = np.array(space.departure.start)
        space = departing(space, level=float(goal[2]))
        self._collect(time, goal)
        if _is_roomy(space, here, goal):
            self.cut_short(straight := np.array([here, goal]))
            self._doubted = False
            return straight
        moved = math.dist(self._goal.tolist(), goal.tolist())
        route = self.route and _redirected(self.route, goal, moved)
        if route is None or moved > _SAME_GOAL:
            self._doubted, self._searched = True, -math.inf
        self._goal = goal
        route = route or Route(np.array([here, goal]))
        self.route = route = Route(travel.remainder(route.points, here), route.arrives)
        self._doubted |= math.dist(route.points[0].tolist(), space.departure.start) > _ASTRAY
        route = Route(travel.rejoining(route.points, here), route.arrives)
        if self._errand is None and (revised := self._revise(time, space, route, fence, mapped)):
            self.route = route = revised
        return route.points

    def _collect(self, time: float, goal: np.ndarray) -> None:
        if self._errand and self._errands.take(self._errand[0], time):
            (errand, asked), self._errand = self._errand, None
            if math.dist(asked, goal) <= _NEAR_GOAL:
                self.route, self._goal, self._doubted = errand.future.result(), asked, False

    def _revise(
        self, time: float, space: Space, route: Route, fence: np.ndarray, mapped: bool
    ) -> Route | None:
        """Begin a revision if one is due. Returns its result if that is there at once."""
        since, goal = time - self._revised, self._goal
        if since < _URGENT:
            return None
        endless = route.arrives and math.dist(*route.points[-2:].tolist()) > routes.SIGHT / 4
        search = time - self._searched >= _SEARCH and (self._unsearched or self._doubted or endless)
        there = route.arrives and len(route.points) <= 3 and math.dist(*route.points[[0, -1]]) < 1
        due = not there and (search or (mapped and self._outdated and since >= _MEND))
        if not (self._doubted or due):
            return None
        self._revised, self._doubted, self._outdated = time, False, False
        if search:
            self._searched, self._unsearched = time, False
        if not mapped and route.arrives and (quick := routes.quick_route(space, goal, fence)):
            return routes.better(space, *routes.mended(space, route, goal, fence), quick, goal)
        work = functools.partial(routes.revised, space, route, goal, fence, search)
        self._errand = self._errands.begin(Lane.ROUTE, time, work), goal
        return None


def _is_roomy(space: Space, here: np.ndarray, goal: np.ndarray) -> bool:
    away = math.dist(space.departure.start, goal.tolist())
    end = goal if away <= routes.SIGHT else here + (goal - here) * (routes.SIGHT / away)
    at_rest = departing(space, velocity=(0.0, 0.0, 0.0))
    return band.cost(at_rest, np.array([here, end])) <= _ROOMY * min(away, routes.SIGHT) + 1e-6


def _redirected(route: Route, new: np.ndarray, moved: float) -> Route | None:
    """The route for a goal that has moved, if it has not moved far."""
    if moved > _NEAR_GOAL:
        return None
    if not moved or not route.arrives:
        return route
    stretch = moved <= _SAME_GOAL and math.dist(route.points[-2], new) <= 2 * band.SPACING
    return Route(np.vstack([route.points[:-1] if stretch else route.points, new]))
