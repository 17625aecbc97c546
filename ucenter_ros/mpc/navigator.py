"""Where the reference goes: along a route, no faster than it can stop, and looking that way."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.mpc.route import Routing
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.mpc.traffic import Traffic
from ucenter_ros.notes import Notes
from ucenter_ros.world import distances
from ucenter_ros.world.errands import Errands
from ucenter_ros.world.kernels import as_point
from ucenter_ros.world.mapping.terrain import NO_TERRAIN, Terrain
from ucenter_ros.world.search import band, routes, travel, walls
from ucenter_ros.world.search.space import (
    ROOM,
    SNUG,
    Departure,
    Solids,
    binned,
    clearances,
    passing,
    probe,
    space_of,
    speck,
    standing,
)
from ucenter_ros.world.search.travel import Pace, Way
from ucenter_ros.world.solids import NO_OBSTACLES, Obstacles

_SHUT_SECONDS = 1.0  # without a route before that is reported
_REBIN = 20.0  # m that the vehicle may go from the middle of the solids' bins
_LOOK_METRES, _LOOK_SECONDS = 1.5, 0.4  # ahead on the way, to where a camera is turned
_PATIENCE, _TURNING = 1.5, 2.5  # s before the unseen, and more to turn, until it is given up
_SHUNNED = 20.0  # s for which routes then keep clear of it
_BALK, _BALK_SPEED = 0.3, 0.5  # s of braking after a plan that cuts into the map, and from what m/s
_THERE = 0.4  # m; a camera is not turned to what is nearer


class Course(NamedTuple):
    """The answer for one step."""

    places: np.ndarray | None  # at the plan's nodes and one more; None to keep to a timed path
    goal: np.ndarray
    yaw: float | None = None  # to which the vehicle must turn to see its way
    notes: Notes = ()


class Navigator(Copyable):
    """`times` are those of the plan's nodes and one more. Call `locate` first in each step."""

    def __init__(self, times: np.ndarray, settings: Tuning, errands: Errands) -> None:
        self._times, self._routing = times, Routing(errands)
        self._traffic = Traffic(times)
        self._solids: Solids
        self._no_walls = walls.no_walls(len(times) - 1, settings.mpc.half_spaces)
        self.restart()
        self.retune(settings)
        _compile()

    @property
    def route(self) -> np.ndarray | None:
        """The points (n, 3) of the route that is being flown."""
        return self._routing.route and self._routing.route.points

    def retune(self, settings: Tuning) -> None:
        self._margin, self._caution = settings.obstacles.margin, settings.mpc.tube_margin
        self._fence = np.array([settings.limits.fence_min, settings.limits.fence_max])
        self._obstacles: Obstacles | None = None
        self._standing: Obstacles | None = None

    def restart(self) -> None:
        """Forget the route, whose coordinates no longer hold."""
        self._routing.restart()
        self._traffic.restart()
        self._obstacles = self._standing = None
        self._terrain, self._vertical = NO_TERRAIN, False
        self._rest: np.ndarray | None = None  # where it stops while it is halted
        self._instead: tuple[list[float], Terrain, np.ndarray] | None = None  # of a goal
        self._open = math.inf  # when a route last arrived
        self._moved = math.inf  # when the unseen last let the vehicle move
        self._balked = -math.inf  # when a plan last cut into the map
        self._blind_spots: list[tuple[float, np.ndarray]] = []  # and when each was found

    def locate(
        self, time: float, start: np.ndarray, velocity: np.ndarray, obstacles: Obstacles,
        terrain: Terrain, pace: Pace,
    ) -> None:  # fmt: skip
        """Take the world, and the motion from which the reference starts."""
        if self._blind_spots and time - self._blind_spots[0][0] > _SHUNNED:
            self._blind_spots, self._standing = self._blind_spots[1:], None
        departure = Departure(as_point(start), as_point(velocity), max(pace.speed, 0.1))
        if self._standing is None or math.dist(departure.start, self._solids.middle) > _REBIN:
            self._obstacles = self._standing = None
        if obstacles is not self._obstacles:
            self._obstacles, still = obstacles, standing(obstacles)
            self._movers = passing(obstacles)
            if self._standing is None or not all(map(np.array_equal, still, self._standing)):
                table = distances.tabulate(still, start, time)
                table[distances.CENTER] += start[:, None]
                table = np.column_stack([table, *(speck(at) for _, at in self._blind_spots)])
                self._standing, self._solids = still, binned(table, start, self._margin)
                self._routing.outdate()
        if terrain is not self._terrain:
            self._routing.outdate()
        self._time, self._terrain, self._pace = time, terrain, pace
        self._space = space_of(self._solids, terrain, self._margin, departure)

    def steer(self, goal: np.ndarray, path: np.ndarray | None, vertical: bool) -> Course:
        """Fly to a goal; or, given its next positions, along a timed path as far as that is safe.

        A `vertical` path takes off or lands, where no sensor looks, so nothing holds it up.
        """
        notes, self._vertical = Notes(), vertical
        if vertical:
            self._routing.restart()
            self._rest = None
            return Course(None, goal)
        if self._terrain.halted:
            goal = self._rest = self._stop() if self._rest is None else self._rest
        else:
            self._rest = None
            if path is not None:
                return self._along(goal, path)
            goal, notes = self._clear_of_the_map(goal)
        points = self._routing.follow(
            self._time, self._space, goal, self._fence, self._terrain.mapped
        )
        way = self._way(points, self._pace)
        if way.tight:
            self._routing.doubt()
        self._shun_blind_spot(way)
        if 0 <= self._time - self._balked < _BALK:
            way = way._replace(clear=0.0)
        if self._routing.route is None or self._routing.route.arrives or self._time < self._open:
            self._open = self._time
        elif self._time - self._open > _SHUT_SECONDS:
            notes += (
                ("no_route", "found no open route to the goal: stopping at the nearest place"),
            )
        places = self._traffic.give_way(
            self._time, self._places(way, self._pace), self._movers, self._space, self._pace,
            self._fence, self._caution,
        )  # fmt: skip
        return Course(places, goal, self._look(way), notes)

    def walls(self, plan: np.ndarray, reference: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The map's planes about a plan's positions, relative to an origin."""
        if not self._terrain.mapped:
            return self._no_walls
        found = walls.walls(self._space, plan, reference, origin, self._no_walls.shape[1])
        if self._vertical:  # only a ceiling is in the way
            return np.where(found[..., walls.NORMAL][..., 2:] < -0.5, found, self._no_walls)
        return found

    def clearances(self, position: np.ndarray, plan: np.ndarray) -> tuple[float, float]:
        """From the map: the vehicle's, and the least of a plan's. Infinite beyond its reach."""
        if self._vertical or not self._terrain.mapped:
            return math.inf, math.inf
        now, ahead = clearances(self._space, as_point(position), np.array(plan, order="C"))
        if ahead < self._space.margin / 2:
            self._balk(position, plan)
        reach = self._space.margin + ROOM - SNUG
        return now if now < reach else math.inf, ahead if ahead < reach else math.inf

    def _balk(self, position: np.ndarray, plan: np.ndarray) -> None:
        """Brake, if the plan cuts into the map within the time that it takes to stop.

        The route is clear, but the vehicle may be too fast to take it, as when it has just changed
        to the other side of a trunk. Flying on would split the difference.
        """
        speed = math.hypot(*self._space.departure.velocity)
        soon = self._times[:-1] <= _BALK + speed / self._pace.acceleration
        now, ahead = clearances(self._space, as_point(position), np.array(plan[soon], order="C"))
        if speed > _BALK_SPEED and ahead < min(self._space.margin / 2, now):
            self._balked = self._time

    def _shun_blind_spot(self, way: Way) -> None:
        """Take what holds the vehicle up, and does not come into view, for an obstacle."""
        patience = _PATIENCE + (0 if self._terrain.gaze is None else _TURNING)
        if way.seen > 2 * travel.STRIDE or self._terrain.halted or self._time < self._moved:
            self._moved = self._time
        elif self._time - self._moved > patience:
            self._blind_spots.append((self._time, way.at(self._unseen(way) + travel.STRIDE)))
            self._moved, self._standing = self._time, None

    def _unseen(self, way: Way) -> float:
        """How far along the way it is first unseen."""
        return way.seen + travel.standoff(self._space.margin) + travel.STRIDE

    def _way(self, points: np.ndarray, pace: Pace) -> Way:
        return travel.way_ahead(
            self._space, points, pace.speed * float(self._times[-1]) + pace.stopping(pace.speed)
        )

    def _places(self, way: Way, pace: Pace) -> np.ndarray:
        return travel.places(self._space, way, pace, float(self._times[1]), len(self._times))

    def _along(self, goal: np.ndarray, path: np.ndarray) -> Course:
        """A timed path is kept to, until it leads into the map or too near the unseen."""
        self._routing.restart()
        self._open = math.inf
        if not self._terrain.mapped:
            return Course(None, goal)
        fastest = np.diff(band.arcs(path)).max() / self._times[1]
        pace = self._pace._replace(speed=float(min(fastest, self._pace.speed)))
        way = self._way(travel.rejoining(path, np.array(self._space.departure.start)), pace)
        speed = max(math.hypot(*self._space.departure.velocity), pace.speed)
        safe = way.clear == math.inf and way.seen > pace.stopping(speed)
        return Course(None if safe else self._places(way, pace), goal, self._look(way))

    def _stop(self) -> np.ndarray:
        """Cut the route short where the vehicle can come to rest."""
        here, velocity = map(np.array, self._space.departure[:2])
        speed, route = math.hypot(*velocity), self.route
        length = self._pace.stopping(speed)
        if route is None:
            points = np.array([here, here + velocity * (length / (speed + 1e-9))])
        else:
            points = travel.rejoining(travel.remainder(route, here), here)
        way = travel.way_ahead(self._space, points, length)
        length = min(length, way.clear, way.seen)
        points = band.along(points, np.linspace(0, length, math.ceil(length / band.SPACING) + 2))
        self._routing.restart()
        self._routing.cut_short(points.clip(*self._fence))
        return points[-1].clip(*self._fence)

    def _clear_of_the_map(self, goal: np.ndarray) -> tuple[np.ndarray, Notes]:
        """The goal, or a place beside it that is kept for as long as it is clear."""
        if not self._terrain.mapped:
            return goal, ()
        asked, terrain, point = self._instead or (None, None, goal)
        if asked != goal.tolist() or terrain is not self._terrain:
            point = point if asked == goal.tolist() else goal
            clear = probe(self._space, np.array([goal, point])).passage >= self._space.margin
            if clear[0]:
                point = goal
            elif not clear[1]:
                free = routes.free_place(self._space, goal, self._fence)
                point = goal if free is None else free
            self._instead = goal.tolist(), self._terrain, point
        if not math.dist(point, goal):
            return goal, ()
        instead = ", ".join(f"{value:.2f}" for value in point)
        text = f"the goal is within the margin of the map: flying to ({instead})"
        return point, (("goal_in_obstacle", text),)

    def _look(self, way: Way) -> float | None:
        """The yaw that turns a camera to the way ahead, or to the first of it that is unseen."""
        if self._terrain.gaze is None:
            return None
        ahead = _LOOK_METRES + _LOOK_SECONDS * math.hypot(*self._space.departure.velocity)
        x, y, _ = (way.at(min(ahead, self._unseen(way) + travel.STRIDE)) - way.at(0.0)).tolist()
        near = math.hypot(x, y) < (_THERE if way.seen == math.inf else _THERE / 4)
        return None if near else math.atan2(y, x) - self._terrain.gaze


@functools.cache
def _compile() -> None:
    """Run each kernel once, so that nothing compiles in flight."""
    here, goal, fence = np.zeros(3), np.ones(3), np.array([[-9.0] * 3, [9.0] * 3])
    solids = binned(distances.tabulate(NO_OBSTACLES, here, 0.0), here, 0.5)
    space = space_of(solids, NO_TERRAIN, 0.5, Departure(as_point(here)))
    points = travel.remainder(routes.find_route(space, goal, fence).points, here)
    way = travel.way_ahead(space, travel.rejoining(points, here), 1.0)
    places = travel.places(space, way, Pace(1.0, 1.0), 0.1, 3)
    walls.walls(space, places, places, here, 1)
    clearances(space, as_point(here), places)
    probe(space, places)
