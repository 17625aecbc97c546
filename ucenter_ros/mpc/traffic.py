"""Giving way to obstacles that move, and may turn.

A route knows only what stands, and half-spaces only push a plan aside: neither decides to wait, or
to pass behind. So a few times a second the route's own reference is compared with slower ones and
with a fan of level velocities, against where each mover may be by then.
"""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.models.layout import Z
from ucenter_ros.world import distances
from ucenter_ros.world.search.space import Space, probe
from ucenter_ros.world.search.travel import Pace
from ucenter_ros.world.solids import Obstacles

WANDERING = 2.0  # m/s; a faster obstacle turns the more slowly
_TURNING, _TURN_SECONDS = 0.6, 0.9  # how far off a mover may be by the metre, and for how long
_STALE = 0.35  # s by which a track lags the turn that it follows
_PERIOD = 0.1  # s between choices
_AHEAD = np.arange(0.15, 2.2, 0.15)  # s at which they are compared
_NEAREST = 16  # movers
_SLOWER = np.array([0.6, 0.3, 0.0])  # shares of the reference's pace
_BEARINGS, _SPEEDS = 14, (0.35, 0.65, 1.0)  # of the fan, the second as shares of the cruise
_SWERVE = 1.4  # times the pace's acceleration
_COMFORT = 2.0  # times the wander at which a mover begins to cost
_RISK, _FORESIGHT = 40.0, 1.0  # m of way that a collision is worth now, and s in which that fades
_LOYALTY = 0.25  # m of way that keeping to the last choice is worth, for each m/s


def wander(times: np.ndarray) -> np.ndarray:
    """How far from its predicted place a mover may be after these times, for each m/s."""
    return _TURNING * np.minimum(times + _STALE, _TURN_SECONDS)


class _Choice(NamedTuple):
    """A share of the reference's pace, or else a velocity."""

    share: float = 1.0
    velocity: np.ndarray | None = None


class Traffic(Copyable):
    """`times` are those of the reference's places."""

    def __init__(self, times: np.ndarray) -> None:
        self._times = times
        self.restart()

    def restart(self) -> None:
        self._choice, self._chosen = _Choice(), -math.inf
        self._heading: np.ndarray | None = None  # where the last choice led, as a velocity

    def give_way(
        self, time: float, places: np.ndarray, movers: Obstacles, space: Space, pace: Pace,
        fence: np.ndarray, caution: float,
    ) -> np.ndarray:  # fmt: skip
        """The places to fly instead. `caution` is the share of the wander that is heeded."""
        if not len(movers.shape):
            self.restart()
            return places
        if not 0 <= time - self._chosen < _PERIOD - 1e-3:
            self._chosen = time
            self._choice = self._choose(time, places, movers, space, pace, fence, caution)
        share, velocity = self._choice
        if velocity is not None:
            swerved = self._swerved(places, velocity[None], space, pace, self._times)[0]
            return swerved.clip(*fence)
        return places if share == 1 else self._slowed(places, share, space, pace, self._times)

    def _choose(
        self, time: float, places: np.ndarray, movers: Obstacles, space: Space, pace: Pace,
        fence: np.ndarray, caution: float,
    ) -> _Choice:  # fmt: skip
        start, kept = places[0], self._at(places, _AHEAD)
        table = distances.tabulate(movers, start, time)
        if table.shape[1] > _NEAREST:
            soon = distances.distance(np, table, np.zeros(3), _FORESIGHT, refine=0)
            table = table[:, np.argsort(soon)[:_NEAREST]]
        if _risk(kept[None] - start, table, space.margin, caution)[0] < 1e-3:
            self._heading = None
            return _Choice()

        # Off the route, nothing says that the way has been seen to be free.
        velocities = np.zeros((0, 3)) if space.by_sight else _fan(kept[-1] - start, pace)
        choices = [_Choice(), *map(_Choice, _SLOWER), *(_Choice(1.0, v) for v in velocities)]
        ways = np.concatenate([
            [kept, *(self._slowed(places, share, space, pace, _AHEAD) for share in _SLOWER)],
            self._swerved(places, velocities, space, pace, _AHEAD).clip(*fence),
        ])  # fmt: skip
        costs = _risk(ways - start, table, space.margin, caution)
        costs += np.linalg.norm(ways[:, -1] - kept[-1], axis=1)
        headings = (ways[:, -1] - start) / _AHEAD[-1]
        if self._heading is not None:
            costs += _LOYALTY * np.linalg.norm(headings - self._heading, axis=1)
        order = np.argsort(costs).tolist()
        best = next(i for i in order if choices[i].velocity is None or _is_open(ways[i], space))
        self._heading = headings[best]
        return choices[best]

    def _at(self, places: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, self._times, axis) for axis in places.T])

    def _slowed(
        self, places: np.ndarray, share: float, space: Space, pace: Pace, times: np.ndarray
    ) -> np.ndarray:
        """Along the same way, braking to a share of its pace."""
        lag = _lag(math.hypot(*space.departure.velocity), pace, times)
        return self._at(places, share * times + (1 - share) * lag)

    def _swerved(
        self,
        places: np.ndarray,
        velocities: np.ndarray,
        space: Space,
        pace: Pace,
        times: np.ndarray,
    ) -> np.ndarray:
        """Ways (n, times, 3) that take up each level velocity, at the reference's heights."""
        change = velocities - space.departure.velocity
        lag = _lag(np.linalg.norm(change[:, :Z], axis=1)[:, None], pace, times)
        behind = lag[..., None] * change[:, None]
        ways = places[0] + times[:, None] * velocities[:, None] - behind
        ways[..., Z] = np.interp(times, self._times, places[:, Z])
        return ways


def _lag(change: float | np.ndarray, pace: Pace, times: np.ndarray) -> np.ndarray:
    """The seconds by which a steady change of velocity of this size trails one made at once."""
    needed = change / (_SWERVE * pace.acceleration) + 1e-3
    spent = np.minimum(times, needed)
    return spent - spent**2 / (2 * needed)


def _fan(way: np.ndarray, pace: Pace) -> np.ndarray:
    """Level velocities all round, closer together about the way's direction."""
    turns = np.linspace(-1, 1, _BEARINGS, endpoint=False)
    bearings = math.atan2(way[1], way[0]) + np.pi * turns * (0.6 + 0.4 * abs(turns))
    directions = np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
    return np.vstack([share * pace.speed * directions for share in _SPEEDS])


def _risk(ways: np.ndarray, table: np.ndarray, margin: float, caution: float) -> np.ndarray:
    """For each way (n, _AHEAD, 3), the sum over the movers of its worst moment with each."""
    gaps = distances.distance(np, table[..., None, None], np.moveaxis(ways, -1, 0), _AHEAD, 0)
    speeds = np.minimum(np.linalg.norm(table[distances.VELOCITY], axis=0), WANDERING)
    room = margin + 0.1 + _COMFORT * caution * speeds[:, None, None] * wander(_AHEAD)
    depth = np.maximum(1 - gaps / room, 0) ** 2
    return _RISK * (depth * np.exp(-_AHEAD / _FORESIGHT)).max(axis=2).sum(axis=0)


def _is_open(way: np.ndarray, space: Space) -> bool:
    """Whether a way keeps the margin from all that stands, also between its samples."""
    corners = np.vstack([space.departure.start, way])
    legs = np.diff(corners, axis=0)
    points = (corners[:-1] + np.linspace(0.25, 1, 4)[:, None, None] * legs).reshape(-1, 3)
    least = min(space.margin, space.departure.passage) - 0.02
    return bool(probe(space, points).passage.min() >= least)
