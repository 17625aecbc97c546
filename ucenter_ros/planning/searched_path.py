"""A flight along the route that the controller's graph search finds, timed from rest to rest."""

import math

import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.models.layout import ATTITUDE, POSITION, STATES, VELOCITY
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.mpc import authority
from ucenter_ros.mpc.settings import Tuning
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.world import poses
from ucenter_ros.world.kernels import as_point
from ucenter_ros.world.mapping.terrain import Terrain
from ucenter_ros.world.search import band, routes
from ucenter_ros.world.search.space import Departure, Space, binned, space_of

MAX_LENGTH = 5000.0  # m between the ends of a search
_CHORD = 0.05  # m by which the straight line between two poses may cut into a margin
_SHORTEST = 0.1  # m between poses, on average, below which no more are added


def space_for(
    settings: PlannerSettings, solids: np.ndarray, terrain: Terrain, start: np.ndarray
) -> Space:
    """The world about a start, from a `distances` table and the map."""
    margin, departure = settings.obstacles.margin, Departure(as_point(start), cruise=2.0)
    return space_of(binned(solids, start, margin), terrain, margin, departure)


def route_to(settings: PlannerSettings, space: Space, goal: np.ndarray) -> np.ndarray:
    """Points (n, 3) from the start to the goal. Raises InputError if there is no way."""
    if math.dist(space.departure.start, goal) > MAX_LENGTH:
        raise InputError(f"the goal is further than the search's limit of {MAX_LENGTH:g} m")
    fence = np.array([settings.limits.fence_min, settings.limits.fence_max])
    points, arrives = routes.find_route(space, goal, fence, sight=math.inf)
    if not arrives:
        short = math.dist(points[-1], goal)
        raise InputError(f"no path was found: the nearest place is {short:.1f} m from the goal")
    return points


def flight_along(
    settings: PlannerSettings, space: Space, route: np.ndarray, yaw: float
) -> tuple[np.ndarray, float]:
    """States (n, 13) and their step. The rates are left at zero.

    There are `plan.horizon` steps, or a multiple where so few would cut a corner. It is slower
    than `plan.speed` if its bends need more acceleration than the controller's reference uses.
    """
    length, steps = band.arcs(route)[-1], settings.plan.horizon
    while True:
        time = np.linspace(0, 1, steps + 1)
        places = band.along(route, length * time**2 * (3 - 2 * time))
        if band.cost(space, places, _CHORD) < math.inf or length < _SHORTEST * steps:
            break
        steps *= 2
    velocities = np.gradient(places, time, axis=0)
    velocities[[0, -1]] = 0
    accelerations = np.gradient(velocities, time, axis=0)
    accelerations[[0, -1]] = 0
    most = authority.pace(Tuning(limits=settings.limits, vehicle=settings.vehicle))[1]
    gentle = math.sqrt(np.linalg.norm(accelerations, axis=1).max() / most)
    duration = max(settings.plan.min_duration, length / settings.plan.speed, gentle)

    x = np.zeros((steps + 1, STATES))
    x[:, POSITION], x[:, VELOCITY] = places, velocities / duration
    heading = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
    for state, (a, b, c) in zip(x, accelerations / duration**2 + (0, 0, GRAVITY), strict=True):
        tilt = poses.unit((math.hypot(a, b, c) + c, -b, a, 0.0))
        state[ATTITUDE] = poses.multiply(tilt, heading)
    return x, duration / steps
