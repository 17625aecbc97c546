"""The simulated missions: a start, goals, obstacles and wind, all fixed by a seed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ucenter_ros.control.types import (
    BOX,
    CYLINDER,
    ELLIPSOID,
    NO_OBSTACLES,
    Goal,
    Obstacles,
    TimedPath,
)
from ucenter_ros.errors import InputError, nearest
from ucenter_ros.sim.sensors import SENSORS, Lidar, Sensor
from ucenter_ros.sim.wind import Wind
from ucenter_ros.sim.worlds import Cubes, drawn
from ucenter_ros.world import distances
from ucenter_ros.world.poses import Floats


@dataclass(frozen=True, eq=False)
class Mission:
    """What is true in the simulated world. Times are seconds from the start."""

    name: str
    start: np.ndarray  # (13,)
    duration: float
    goals: tuple[Goal, ...]  # taken in turn, each for `goal_seconds`, round and round
    obstacles: Obstacles = NO_OBSTACLES  # at time 0
    wind: Wind = Wind()
    goal_seconds: float = math.inf
    swing_seconds: float = math.inf  # moving obstacles swing to and fro with this period
    path: TimedPath | None = None  # sent in place of the goals
    cubes: Cubes | None = None
    sensor: Sensor | None = (
        None  # which alone shows the world, with its ground, in place of markers
    )

    def goal_at(self, time: float) -> Goal:
        """The goal; the same object for as long as it stands."""
        return self.goals[int(time / self.goal_seconds) % len(self.goals)]

    def obstacles_at(self, time: float) -> Obstacles:
        """The obstacles, always in the same order; the same object if none of them moves."""
        first = self.obstacles
        if not first.velocity.any():
            return first
        turns = time / self.swing_seconds
        return first._replace(
            center=first.center + first.velocity * (time * np.sinc(2 * turns)),
            velocity=first.velocity * math.cos(2 * math.pi * turns),
            stamp=np.full(len(first.stamp), time),
        )

    def clearance(self, time: float, position: np.ndarray) -> float:
        """Distance to the nearest obstacle's surface, negative inside; infinite without any."""
        table = distances.tabulate(self.obstacles_at(time), position, time)
        least = distances.distance(np, table, np.zeros(3)).min(initial=math.inf)
        return float(min(least, *self.cubes.clearance(position[None])) if self.cubes else least)


def hover(position: tuple[float, ...] | np.ndarray, yaw: float = 0.0) -> np.ndarray:
    """The state of a level vehicle at rest."""
    return np.array([*position, 0, 0, 0, math.cos(yaw / 2), 0, 0, math.sin(yaw / 2), 0, 0, 0.0])


def solids(
    shape: np.ndarray | list[int],
    center: np.ndarray | list[tuple[float, ...]],
    half: np.ndarray | list[tuple[float, ...]],
    rotation: np.ndarray | None = None,
    velocity: np.ndarray | list[tuple[float, ...]] | None = None,
) -> Obstacles:
    """Obstacles at time 0; upright and still unless told otherwise."""
    count = len(shape)
    return Obstacles(
        np.array(shape),
        np.array(center, float),
        np.array(half, float),
        np.tile(np.eye(3), (count, 1, 1)) if rotation is None else rotation,
        np.zeros((count, 3)) if velocity is None else np.array(velocity, float),
        np.zeros(count),
    )


def _crosswind(seed: int) -> Mission:
    """Past a tall cylinder, through a corridor of wind."""
    return Mission(
        "crosswind",
        hover((-4, -5, 2)),
        12.0,
        (Goal(np.array([5.0, 5.0, 2.0]), 0.0),),
        solids([CYLINDER], [(0, 0, 2)], [(3, 3, 15)]),
        Wind((0.0, 2.5, -1.0), 0.5, (-2.5, 2.5), seed),
    )


def _dodge(seed: int) -> Mission:
    """Hold a place through which a sphere passes dead centre at 2 m/s."""
    place = np.array([0.0, 0.0, 2.0])
    bearing = np.array([math.cos(seed), math.sin(seed), 0.0])
    sphere = solids(
        [ELLIPSOID], [place + 6 * bearing], [(0.8,) * 3], velocity=[tuple(-2 * bearing)]
    )
    return Mission("dodge", hover(place), 9.0, (Goal(place, 0.0),), sphere)


def _course(seed: int) -> Mission:
    """Cross a field of 20 obstacles, which may overlap, in wind from any side."""
    rng = np.random.default_rng(seed)
    start, goal = ((x, rng.uniform(-3, 3), rng.uniform(1.5, 3)) for x in (-11, 11))
    return Mission(
        "course",
        hover(start),
        20.0,
        (Goal(np.array(goal), 0.0),),
        _scatter(rng, 20, (7.5, 5.0)),
        _breeze(rng, seed, (-5.0, 5.0)),
    )


def _patrol(seed: int) -> Mission:
    """Ten minutes, with a new goal every 7 s, among 12 obstacles of which half move."""
    rng = np.random.default_rng(seed)
    places = rng.uniform((-10, -10, 1.5), (10, 10, 4), (97, 3))
    goals = tuple(Goal(place, rng.uniform(-math.pi, math.pi)) for place in places)
    obstacles = _scatter(rng, 12, (8.0, 8.0))
    obstacles.velocity[::2, :2] = rng.uniform(-0.8, 0.8, (6, 2))
    wind = _breeze(rng, seed, (-4.0, 4.0))
    return Mission("patrol", hover((-13, 0, 2)), 600.0, goals, obstacles, wind, 7.0, 23.0)


def crossing(name: str, scene: drawn.Scene, duration: float, sensor: Sensor | None) -> Mission:
    """From one of a scene's places to the other, starting with the nose along x."""
    goals = (Goal(scene.goal),)
    return Mission(name, hover(scene.start), duration, goals, scene.obstacles, sensor=sensor)


def _forest(seed: int) -> Mission:
    """34 m of trees, by lidar."""
    return crossing("forest", drawn.forest(seed, 0.25), 22.0, Lidar())


def _rooms(seed: int) -> Mission:
    """Twelve rooms with narrow doors and dead ends, by lidar."""
    return crossing("rooms", drawn.floor_plan(seed), 120.0, Lidar())


def _trail(seed: int) -> Mission:
    """A kilometre of trees, by a lidar of 20,000 rays."""
    return crossing("trail", drawn.forest(seed, 0.15, 1000.0), 400.0, Lidar(rays=20_000))


def _hover(seed: int) -> Mission:
    """An empty world, for goals of one's own."""
    return Mission("hover", hover((0, 0, 2)), 10.0, (Goal(np.array([0.0, 0, 2]), 0.0),))


def _scatter(rng: np.random.Generator, count: int, reach: tuple[float, float]) -> Obstacles:
    """In turn: spheres, tall pillars, and ellipsoids, short cylinders and boxes at any angle."""
    kind = np.arange(count) % 5
    shape = np.array([ELLIPSOID, CYLINDER, ELLIPSOID, CYLINDER, BOX])[kind]
    center = rng.uniform((-reach[0], -reach[1], 1), (*reach, 3.5), (count, 3))
    half = rng.uniform(0.3, 1.2, (count, 3))
    rotation = Rotation.from_quat(rng.standard_normal((count, 4))).as_matrix()
    half[kind == 0] = half[kind == 0, :1]
    half[shape == CYLINDER, 1] = half[shape == CYLINDER, 0]
    half[kind == 1, 2] = 10.0
    rotation[kind < 2] = np.eye(3)
    return solids(shape, center, half, rotation)


def _breeze(rng: np.random.Generator, seed: int, corridor: tuple[float, float]) -> Wind:
    bearing, strength = rng.uniform(0, 2 * math.pi), rng.uniform(1.5, 2.5)
    mean = (strength * math.cos(bearing), strength * math.sin(bearing), rng.uniform(-1, 1))
    return Wind(mean, 0.5, corridor, seed)


MISSIONS: dict[str, Callable[[int], Mission]] = {
    "crosswind": _crosswind,
    "dodge": _dodge,
    "course": _course,
    "patrol": _patrol,
    "forest": _forest,
    "rooms": _rooms,
    "trail": _trail,
    "hover": _hover,
}
SHOWN_BY = ("mission", "markers", *SENSORS)


def shown_by(world: Mission, sensor: str) -> Mission:
    """The mission with its own sensor, with markers, or with one of `SENSORS`."""
    return world if sensor == "mission" else replace(world, sensor=SENSORS.get(sensor))


def through(cubes: Cubes, start: Floats, goal: Floats, duration: float = 120.0) -> Mission:
    """From place to place in a world of cubes."""
    goals = (Goal(np.array(goal, float)),)
    return Mission("world", hover(np.array(start, float)), duration, goals, cubes=cubes)


def mission(name: str, seed: int = 0) -> Mission:
    """A mission by name. The seed draws its gusts and whatever else in it is random."""
    if name not in MISSIONS:
        raise InputError(f"unknown mission {name!r}; {nearest(name, MISSIONS)}")
    if seed < 0:
        raise InputError(f"the seed is {seed}, but must be a whole number from 0 up")
    return MISSIONS[name](seed)
