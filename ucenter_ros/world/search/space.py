"""Everything that a route must keep clear of, in a form that kernels can sample.

Distances are cut off at `Space.reach`, so a point is compared only with the solids near it. There
are two of them. The passage says whether the vehicle fits, and is measured to the centres of cells,
since a surface may lie anywhere in its cell. The other is to their faces, and says how crowded a
place is. Solids that pass quickly are left out: the plan dodges them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.world import distances
from ucenter_ros.world.kernels import (
    Point,
    apart,
    as_point,
    between,
    dot,
    helper,
    kernel,
    put_row,
    row_of,
    towards,
)
from ucenter_ros.world.mapping.field import Field, centre_distance
from ucenter_ros.world.mapping.occupancy import Seen
from ucenter_ros.world.mapping.terrain import Terrain
from ucenter_ros.world.solids import BOX, ELLIPSOID, Obstacles

ROOM = 0.5  # m beyond the margin that a route keeps where that costs little
SNUG = 0.1  # m beyond the margin within which every centimetre costs much
ROOM_COST, SNUG_COST = 4.0, 150.0  # 1/m^2
_PASSING, _LINGERING = 0.3, 6.0  # a solid stands below this m/s, or if it takes these s to move by
LEAST_MARGIN = 0.1  # m; samples this far apart cannot straddle a wall
_LEAVING = 0.2  # m by which a start within the margin must leave it, for each metre flown
_MOMENTUM, _TURN = 1.0, 1.5  # m of detour for each m/s given up within so many metres of the start
_DENSE = 2.5  # m from the vehicle
_BLIND = 30.0  # m of detour for each metre of height gained or lost out of the sensors' view
_HEADROOM = 0.3  # m above the goal, beyond which a climb costs
_UPHILL, _OVER = 3.0, 100.0  # m of detour for each metre of it: under what was seen, and not
_BINS, _BIN_SIDE = 64, 1.5  # a square of bins, of which the outer ones are endless
_CENTER, _HALF = distances.CENTER.start, distances.HALF.start
_ROTATION, _SHAPE = distances.ROTATION.start, distances.SHAPE


class Solids(NamedTuple):
    """Rows of a `distances` table, and which of them come near each bin."""

    rows: np.ndarray  # (M, FIELDS)
    begins: np.ndarray  # (_BINS**2 + 1,) where each bin's part of `members` begins
    members: np.ndarray
    middle: Point  # of the bins


class Departure(NamedTuple):
    """How the vehicle sets out."""

    start: Point
    velocity: Point = (0.0, 0.0, 0.0)
    cruise: float = 1.0  # m/s
    passage: float = math.inf  # at the start
    level: float = math.inf  # the goal's height


class Space(NamedTuple):
    """The solids, the map and the vehicle."""

    solids: Solids
    fields: tuple[Field, Field, Field]
    seen: Seen
    by_sight: bool
    slopes: tuple[float, float]
    margin: float
    reach: float
    departure: Departure


def reach_for(margin: float) -> float:
    """How far distances must be known."""
    return max(margin, LEAST_MARGIN) + ROOM + 0.05


def space_of(solids: Solids, terrain: Terrain, margin: float, departure: Departure) -> Space:
    """The space for one departure. `solids` were binned for this margin."""
    sides = [field.side for field in terrain.fields if field.cells]
    least = max([LEAST_MARGIN, *sides])  # or a route could slip between two cells' centres
    space = Space(
        solids, terrain.fields, terrain.seen, terrain.by_sight, terrain.slopes,
        float(max(margin, least)), max(reach_for(margin), least + SNUG), departure,
    )  # fmt: skip
    return departing(space, passage=_passage(space, departure.start))


def departing(space: Space, **changes: Any) -> Space:
    """The same space, with some fields of its departure changed."""
    return Space(*space[:-1], space.departure._replace(**changes))


def extents(table: np.ndarray) -> np.ndarray:
    """The lower and upper corners (2, 3, M) of upright boxes about a table's solids."""
    rotation = np.abs(table[distances.ROTATION]).reshape(3, 3, -1)
    half = (rotation * table[distances.HALF]).sum(axis=1)
    return np.array([table[distances.CENTER] - half, table[distances.CENTER] + half])


def standing(obstacles: Obstacles) -> Obstacles:
    """Those that a route must go round."""
    slow = _slow(obstacles)
    return obstacles if slow.all() else Obstacles(*(part[slow] for part in obstacles))


def passing(obstacles: Obstacles) -> Obstacles:
    """The others."""
    quick = ~_slow(obstacles)
    return Obstacles(*(part[quick] for part in obstacles))


def _slow(obstacles: Obstacles) -> np.ndarray:
    speed = np.linalg.norm(obstacles.velocity, axis=1)
    return (speed < _PASSING) | (speed * _LINGERING < 2 * obstacles.half[:, :2].max(axis=1))


def speck(place: np.ndarray) -> np.ndarray:
    """A table's column for a small ball."""
    return np.array([*place, 0, 0, 0, *[0.05] * 3, *np.eye(3).flat, ELLIPSOID])


def binned(table: np.ndarray, middle: np.ndarray, margin: float) -> Solids:
    """A table's solids, sorted into bins about a point."""
    wider = (reach_for(margin) + SNUG) * np.array([-1, 1])[:, None, None]
    spans = extents(table)[:, :2] - middle[:2, None] + wider
    spans = np.floor(spans / _BIN_SIDE + _BINS / 2).clip(0, _BINS - 1).astype(np.int64)
    (left, front), (right, back) = spans
    depths = back - front + 1
    counts = (right - left + 1) * depths
    each = np.repeat(np.arange(len(counts)), counts)
    across, along = np.divmod(np.arange(len(each)) - (counts.cumsum() - counts)[each], depths[each])
    bins = (left[each] + across) * _BINS + front[each] + along
    begins = np.append(0, np.bincount(bins, minlength=_BINS**2).cumsum())
    members = each[np.argsort(bins, kind="stable")]
    return Solids(np.array(table.T, float, order="C"), begins, members, as_point(middle))


class Probe(NamedTuple):
    """Both distances (n,) of some points, and the gradient (n, 3) of the second."""

    passage: np.ndarray
    surface: np.ndarray
    away: np.ndarray


def probe(space: Space, points: np.ndarray, gradient: bool = False) -> Probe:
    """The distances of points (n, 3). The gradient is left at zero unless it is asked for."""
    found = Probe(np.empty(len(points)), np.empty(len(points)), np.zeros((len(points), 3)))
    _probe(space, np.array(points, float, order="C"), gradient, *found)
    return found


@kernel
def _passage(space: Space, point: Point) -> float:
    return gaps(space, point)[0]


@kernel
def clearances(space: Space, position: Point, points: np.ndarray) -> tuple[float, float]:
    """To any surface: from a position, and the least from some points (n, 3)."""
    least = math.inf
    for n in range(len(points)):
        least = min(least, gaps(space, row_of(points, n))[1])
    return gaps(space, position)[1], least


@kernel
def _probe(
    space: Space, points: np.ndarray, gradient: bool, passages: np.ndarray, surfaces: np.ndarray,
    away: np.ndarray,
) -> None:  # fmt: skip
    for n in range(len(points)):
        x, y, z = row_of(points, n)
        passages[n], surfaces[n] = gaps(space, (x, y, z))
        if gradient and surfaces[n] < space.margin + ROOM:
            step = 0.06  # m; wide enough to level a ridge, and the steps between cells
            along_x = gaps(space, (x + step, y, z))[1] - gaps(space, (x - step, y, z))[1]
            along_y = gaps(space, (x, y + step, z))[1] - gaps(space, (x, y - step, z))[1]
            along_z = gaps(space, (x, y, z + step))[1] - gaps(space, (x, y, z - step))[1]
            put_row(away, n, (along_x / (2 * step), along_y / (2 * step), along_z / (2 * step)))


@helper
def gaps(space: Space, point: Point) -> tuple[float, float]:
    """The passage, and the distance to any surface."""
    solids, passage = space.solids, space.reach
    if len(solids.members):
        bin_ = 0
        for axis in range(2):
            place = (point[axis] - solids.middle[axis]) / _BIN_SIDE + _BINS / 2
            bin_ = bin_ * _BINS + int(min(max(place, 0.0), _BINS - 1.0))
        for n in range(solids.begins[bin_], solids.begins[bin_ + 1]):
            solid = solids.rows[solids.members[n]]
            passage = min(passage, _solid_distance(solid, point))
    surface = passage
    for field in space.fields:
        if field.cells:
            to_centre = centre_distance(field, point)
            passage, surface = min(passage, to_centre), min(surface, to_centre - field.side / 2)
    return passage, surface


@helper
def _solid_distance(solid: np.ndarray, point: Point) -> float:
    """As `distances.distance` without refinement, for one solid and one point."""
    x = y = z = 0.0
    for axis in range(3):
        offset = point[axis] - solid[_CENTER + axis]
        row = _ROTATION + 3 * axis
        x, y, z = x + solid[row] * offset, y + solid[row + 1] * offset, z + solid[row + 2] * offset
    x, y, z = abs(x) + 1e-9, abs(y), abs(z)
    a, b, c = solid[_HALF], solid[_HALF + 1], solid[_HALF + 2]
    if solid[_SHAPE] == BOX:
        first, second, third = x - a, y - b, z - c
    else:
        rounded = z if solid[_SHAPE] == ELLIPSOID else 0.0
        t = max(a * (x - a), b * (y - b), c * (rounded - c), 0.0)
        u, v, w = x / (a * a + t), y / (b * b + t), rounded / (c * c + t)
        touch = math.sqrt(dot((a * u, b * v, c * w), (a * u, b * v, c * w)))
        first = (u * x + v * y + w * rounded - touch) / math.sqrt(u * u + v * v + w * w)
        second, third = -math.inf, -math.inf if solid[_SHAPE] == ELLIPSOID else z - c
    outside = max(first, 0.0), max(second, 0.0), max(third, 0.0)
    return math.sqrt(dot(outside, outside)) + min(max(first, second, third), 0.0)


@helper
def is_seen(seen: Seen, point: Point, vehicle: Point) -> bool:
    """Whether a ray has passed through one of the eight blocks about the point.

    Near the vehicle the rays are dense, and only the four at the point's own height count. Else
    it could creep up along the edge of the sensor's view.
    """
    width, depth, height = seen.free.shape
    x = point[0] / seen.side - seen.first[0] - 0.5
    y = point[1] / seen.side - seen.first[1] - 0.5
    z = point[2] / seen.side - seen.first[2] - 0.5
    if not (0 <= x < width - 1 and 0 <= y < depth - 1 and 0 <= z < height - 1):
        return False
    below, above = int(z), int(z) + 1
    if apart(point, vehicle) < _DENSE:
        below = above = int(z + 0.5)
    for i in range(int(x), int(x) + 2):
        for j in range(int(y), int(y) + 2):
            if seen.free[i, j, below] or seen.free[i, j, above]:
                return True
    return False


@helper
def needed(space: Space, point: Point) -> float:
    """The least passage at a point: the margin, unless the vehicle is just leaving one."""
    departure = space.departure
    return min(space.margin, departure.passage - 0.03 + _LEAVING * apart(point, departure.start))


@helper
def toll(space: Space, a: Point, b: Point, surface: float) -> float:
    """What a short step costs, in metres of free flight, so near a surface."""
    length, departure = apart(a, b), space.departure
    roomy, snug = max(space.margin + ROOM - surface, 0.0), max(space.margin + SNUG - surface, 0.0)
    cost = length * (1 + ROOM_COST * roomy * roomy + SNUG_COST * snug * snug)
    early = min(length, _TURN - apart(a, departure.start))
    if early > 0:
        velocity = departure.velocity
        given_up = math.sqrt(dot(velocity, velocity)) - dot(velocity, towards(a, b))
        cost += _MOMENTUM * given_up * early / _TURN
    if space.by_sight:
        rise, level = b[2] - a[2], apart(a, (b[0], b[1], a[2]))
        steep = max(rise - space.slopes[1] * level, -rise - space.slopes[0] * level)
        x, y, z = between(a, b, 0.5)
        if steep > 0 and not is_seen(space.seen, (x, y, z), departure.start):
            cost += _BLIND * steep
        # Where a sensor's view ends, so do a wall and a trunk. That must not look like their top.
        over = min(rise, b[2] - departure.level - _HEADROOM)
        if over > 0:
            headroom = is_seen(space.seen, (x, y, z + 2 * space.margin), departure.start)
            cost += (_UPHILL if headroom else _OVER) * over
    return cost


@helper
def leg_cost(space: Space, a: Point, b: Point, give: float) -> float:
    """The tolls of a straight leg; infinite if its passage is short by more than `give`."""
    length = apart(a, b)
    done, cost, last = 0.0, 0.0, a
    passage, surface = gaps(space, a)
    while done < length:
        done = min(done + max(min(passage - space.margin, 0.5), LEAST_MARGIN), length)
        point, before = between(a, b, done / length), surface
        passage, surface = gaps(space, point)
        if passage < needed(space, point) - give:
            return math.inf
        cost += toll(space, last, point, (before + surface) / 2)
        last = point
    return cost
