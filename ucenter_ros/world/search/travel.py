"""Flying a route: how far it is open, how fast each part may be taken, and where to be when."""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.world.kernels import (
    Point,
    apart,
    as_point,
    between,
    dot,
    helper,
    index,
    kernel,
    put_row,
    row_of,
    shifted,
    towards,
)
from ucenter_ros.world.search.space import Space, gaps, is_seen, needed

STRIDE = 0.15  # m between the samples of the way ahead
_REJOIN = 1.5  # m of route over which the vehicle's offset from it fades
_TIGHT, _SHUT = 0.06, 0.3  # m short of the margin that calls for a new route; share that stops
_BEND = 4  # samples to either side, over which the curvature is taken
_CORNERING, _BRAKING = 1.2, 1.4  # of the pace's acceleration: sideways, and for the unseen
_CRAWL, _DARING = 1.5, 14.0  # m/s along a margin, and how much more for each metre beyond it
_EASE = 0.35  # s; time constant of the last of an approach


class Pace(NamedTuple):
    """The speed and acceleration at which the reference moves."""

    speed: float
    acceleration: float

    def stopping(self, speed: float) -> float:
        """The distance in which it comes to rest."""
        return speed * (_EASE + speed / (2 * self.acceleration))


class Way(NamedTuple):
    """The near part of a route, from the vehicle on."""

    samples: np.ndarray  # (n, 4) positions `STRIDE` apart, and the passage at each
    length: float
    clear: float  # m that can be flown before something is in the way; infinite if nothing is
    seen: float  # m that can be flown without leaving what was seen to be free; likewise
    tight: bool  # whether it enters a margin

    def at(self, arc: float) -> np.ndarray:
        """The sample nearest to a distance along it."""
        return self.samples[min(round(arc / STRIDE), len(self.samples) - 1), :3]


def remainder(points: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The route from its point nearest the vehicle on, not counting later passes nearby."""
    rest = points.copy()
    return rest[_foot(rest, as_point(position)) :]


def rejoining(points: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The route, with its beginning bent so as to start at the vehicle."""
    joined = np.array(points, order="C")
    _bend(joined, as_point(position))
    return joined


def way_ahead(space: Space, points: np.ndarray, length: float) -> Way:
    """Sample a route that starts at the vehicle, for this length at most."""
    samples = np.empty((math.ceil(length / STRIDE) + 2, 4))
    count, sampled, clear, seen, tight = _sample(space, points, samples)
    return Way(samples[:count], sampled, clear, seen, tight)


def places(space: Space, way: Way, pace: Pace, dt: float, nodes: int) -> np.ndarray:
    """Positions (nodes, 3), `dt` apart, that speed up along the way and stop where it ends."""
    found = np.empty((nodes, 3))
    velocity, speeds = space.departure.velocity, np.empty(len(way.samples))
    _travel(way, space.margin, velocity, pace, dt, speeds, found)
    return found


@helper
def standoff(margin: float) -> float:
    """How far short of the unseen to stop. `is_seen` is generous by up to 0.4 m."""
    return max(margin, 0.3) + 0.15


@kernel
def _foot(points: np.ndarray, position: Point) -> int:
    """The leg with the nearest point, whose start is moved there."""
    left = 1.5 * apart(position, row_of(points, index(0))) + 0.2
    leg, foot, least = index(0), row_of(points, index(0)), math.inf
    for n in range(len(points) - 1):
        a, b = row_of(points, n), row_of(points, n + 1)
        ahead = dot(towards(a, b), shifted(position, a, -1.0))
        point = shifted(a, towards(a, b), min(max(ahead, 0.0), apart(a, b)))
        if apart(point, position) <= least:
            leg, foot, least = n, point, apart(point, position)
        left -= apart(a, b)
        if left < 0:
            break
    put_row(points, leg, foot)
    return leg


@kernel
def _bend(points: np.ndarray, position: Point) -> None:
    last = row_of(points, index(0))
    offset, arc = shifted(position, last, -1.0), 0.0
    for n in range(len(points) - 1):
        arc += apart(last, row_of(points, n))
        last = row_of(points, n)
        if arc >= _REJOIN:
            break
        put_row(points, n, shifted(last, offset, 1 - arc / _REJOIN))


@kernel
def _sample(
    space: Space, points: np.ndarray, samples: np.ndarray
) -> tuple[int, float, float, float, bool]:
    """Fill `samples`. Returns their count, and the other fields of a `Way`."""
    clear = seen = math.inf
    short = standoff(space.margin)
    leg, begun, arc, tight = index(0), 0.0, 0.0, False
    for n in range(len(samples)):
        a, b = row_of(points, leg), row_of(points, leg + 1)
        while begun + apart(a, b) < n * STRIDE and leg + 2 < len(points):
            leg, begun = leg + 1, begun + apart(a, b)
            a, b = b, row_of(points, leg + 1)
        arc, heading = min(n * STRIDE, begun + apart(a, b)), towards(a, b)
        point = shifted(a, heading, arc - begun)
        put_row(samples, n, point)
        samples[n, 3] = passage = gaps(space, point)[0]
        least = needed(space, point)
        tight |= passage < least - _TIGHT
        if clear == math.inf and passage < least - _SHUT * space.margin:
            clear = max(arc - _SHUT * space.margin - 2 * STRIDE, 0.0)
        if space.by_sight and seen == math.inf and arc > short:
            # To either side too, or the vehicle would graze what lies just out of view.
            side, width = (-heading[1], heading[0], 0.0), min(0.4 * arc, 0.8 * space.margin)
            for offset in (0.0, width, -width):
                if not is_seen(space.seen, shifted(point, side, offset), space.departure.start):
                    seen = max(arc - STRIDE - short, 0.0)
        if arc < n * STRIDE:
            return n + 1, arc, clear, seen, tight
    return len(samples), arc, clear, seen, tight


@helper
def _stoppable(distance: float, deceleration: float) -> float:
    """The speed from which to ease to rest in a distance."""
    lead = deceleration * _EASE
    return math.sqrt(lead * lead + 2 * deceleration * max(distance, 0.0)) - lead


@kernel
def _travel(
    way: Way, margin: float, velocity: Point, pace: Pace, dt: float, speeds: np.ndarray,
    found: np.ndarray,
) -> None:  # fmt: skip
    samples, last = way.samples, len(way.samples) - 1
    end = min(way.length, way.clear)
    # The speed that bends and narrows allow, and from which each later one can be reached.
    onward = pace.speed
    for n in range(last, -1, -1):
        speed = math.sqrt(onward * onward + 2 * pace.acceleration * STRIDE)
        room = max(samples[n, 3] - margin, 0.0)
        if room < 0.5:
            speed = min(speed, _CRAWL + _DARING * room * (1 + 2 * room))
        if _BEND // 2 <= n < last - _BEND:
            a, b = row_of(samples, max(n - _BEND, 0)), row_of(samples, n)
            turn = apart(towards(a, b), towards(b, row_of(samples, n + _BEND)))
            radius = _BEND * STRIDE / (turn + 1e-9)
            speed = min(speed, math.sqrt(_CORNERING * pace.acceleration * radius))
        speeds[n] = onward = min(speed, pace.speed)

    first = row_of(samples, index(0))
    speed, arc = max(dot(velocity, towards(first, row_of(samples, min(last, 6)))), 0.0), 0.0
    for node in range(len(found)):
        n = min(int(arc / STRIDE), max(last - 1, 0))
        a, b = row_of(samples, n), row_of(samples, min(n + 1, last))
        span = min(STRIDE, way.length - n * STRIDE) + 1e-9
        put_row(found, node, between(a, b, min((arc - n * STRIDE) / span, 1.0)))
        speed = min(speed + pace.acceleration * dt, speeds[n])
        speed = min(speed, _stoppable(end - arc, pace.acceleration))
        speed = min(speed, _stoppable(way.seen - arc, _BRAKING * pace.acceleration))
        arc += speed * dt
