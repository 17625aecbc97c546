"""Making a path ready to follow: its velocities, a time for a mere shape, a stream's future."""

import functools
import math

import numpy as np

from ucenter_ros.mpc.targets import TimedPath
from ucenter_ros.routines import solve_tridiagonal
from ucenter_ros.world.search import band

STREAM_TIMEOUT = 0.5  # s without a point, after which the last one is a goal
_DENSE = 0.55  # s; poses further apart are the corners of straight legs
_SMOOTH = 0.05  # s; closer poses are not all needed, and their rounding would be amplified
_SPACING, _MOST_POINTS = 0.1, 20_000  # m between the points of a retimed shape
_BEND = 3  # points to each side, over which its curvature is taken
_NEAR = 0.3  # s from the odometry's stamp, within which a streamed point's own is believed
_ORDERS = 4  # velocity, acceleration, jerk and snap
_WILDEST = np.array([[200.0], [200.0], [80.0], [250.0]])  # of each; more is a step in the stream
_DIFFERENCING = 0.02  # s of smoothing
_MEMORY = 0.5  # s; time constant with which the guess at a stream comes to rest
_FUTURE = np.arange(0, 8.01, 0.05)


def with_velocities(path: TimedPath) -> TimedPath:
    """Dense poses are taken as samples of a smooth curve."""
    steps = np.diff(path.times)
    if path.velocities is not None or len(steps) < 3 or not 0 < np.median(steps) <= _DENSE:
        return path
    since = path.times - path.times[0]
    knots = np.unique(np.floor(since / _SMOOTH + 1e-3), return_index=True)[1]
    if len(knots) < 4:
        return path
    velocities = _spline_slopes(since[knots], path.positions[knots], since)
    # A long leg or a pause among them stays straight: its ends take its own velocity.
    for leg in np.flatnonzero(steps > 2 * _DENSE):
        velocities[leg : leg + 2] = (path.positions[leg + 1] - path.positions[leg]) / steps[leg]
    return path._replace(velocities=velocities)


def _spline_slopes(knots: np.ndarray, places: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The derivative at `times` of the not-a-knot cubic spline through four or more places."""
    h = np.diff(knots)
    chords = np.diff(places, axis=0) / h[:, None]

    def end(h: np.ndarray, chords: np.ndarray) -> np.ndarray:
        return ((3 * h[0] + 2 * h[1]) * h[1] * chords[0] + h[0] ** 2 * chords[1]) / (h[0] + h[1])

    inner = 3 * (h[1:, None] * chords[:-1] + h[:-1, None] * chords[1:])
    slopes = solve_tridiagonal(
        np.hstack([h[1:], h[-1] + h[-2]]),
        np.hstack([h[1], 2 * (h[:-1] + h[1:]), h[-2]]),
        np.hstack([h[0] + h[1], h[:-1]]),
        np.vstack([end(h, chords), inner, end(h[::-1], chords[::-1])]),
    )
    leg = (np.searchsorted(knots, times, "right") - 1).clip(0, len(h) - 1)
    s = ((times - knots[leg]) / h[leg])[:, None]
    ends = (1 - s) * (1 - 3 * s) * slopes[leg] + s * (3 * s - 2) * slopes[leg + 1]
    return ends + 6 * s * (1 - s) * chords[leg]


def length(path: TimedPath) -> float:
    return float(band.arcs(path.positions)[-1])


def retimed(
    path: TimedPath,
    time: float,
    position: np.ndarray,
    velocity: np.ndarray,
    pace: tuple[float, float],
) -> TimedPath:
    """The path's shape from the vehicle on, at `pace`, a speed and an acceleration."""
    places, arcs = _spaced(path.positions)
    yaws = (
        None
        if path.yaws is None
        else np.interp(arcs, band.arcs(path.positions), np.unwrap(path.yaws))
    )
    first = _joining(places, position)
    corners = np.vstack([position, places[first:]])
    places, arcs = _spaced(corners)
    if yaws is not None:
        yaws = np.interp(arcs, band.arcs(corners), np.append(yaws[first], yaws[first:]))
    (fastest, acceleration), step = pace, max(arcs[1], 1e-6)

    padded = np.pad(places, ((_BEND, _BEND), (0, 0)), mode="reflect", reflect_type="odd")
    bent = padded[2 * _BEND :] - 2 * places + padded[: -2 * _BEND]
    curvature = np.linalg.norm(bent, axis=1) / (_BEND * step) ** 2
    squares = np.minimum(fastest**2, acceleration / (curvature + 1e-9))
    squares[0] = min(squares[0], max(velocity @ (places[1] - places[0]) / step, 0.0) ** 2)
    squares[-1] = 0
    # v^2 may change by 2 a s over a distance s, forwards and backwards.
    gain = 2 * acceleration * arcs
    squares = np.minimum.accumulate(squares - gain) + gain
    squares = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain
    speeds = np.sqrt(np.maximum(squares, 0))
    seconds = 2 * step / np.maximum(speeds[1:] + speeds[:-1], 0.05)
    return TimedPath(time + np.append(0, seconds.cumsum()), places, yaws, path.frame)


def continued(point: TimedPath, before: TimedPath | None, time: float) -> TimedPath:
    """A streamed point, and a smooth guess at how the stream goes on and then comes to rest.

    The point is for its own time if that is near `time`, and else for `time`. `before` is the last
    such guess, from which come the derivatives that a point lacks.
    """
    assert point.velocities is not None
    if abs(point.times[0] - time) < _NEAR:
        time = point.times[0]
    (place,), (velocity,) = point.positions, point.velocities
    given = [velocity, *(() if point.accelerations is None else point.accelerations)]
    derivatives, spin = np.zeros((_ORDERS, 3)), 0.0
    derivatives[: len(given)] = given
    to_positions, to_velocities, to_accelerations = _to_rest()
    if before is not None and 0 <= (dt := time - before.times[0]) < STREAM_TIMEOUT:
        assert before.velocities is not None
        was = np.linalg.solve(to_velocities[:_ORDERS], before.velocities[:_ORDERS])
        # The points' own motion times them better than their arrival does.
        mean = (velocity + was[0]) / 2
        if mean @ mean > 0.25:
            dt = (place - before.positions[0]) @ mean / (mean @ mean)
        dt = max(dt, 1e-3)
        share = -math.expm1(-dt / _DIFFERENCING)
        for order in range(len(given), min(len(given) + 2, _ORDERS)):
            change = (derivatives[order - 1] - was[order - 1]) / dt
            derivatives[order] = was[order] + share * (change - was[order])
        derivatives = derivatives.clip(-_WILDEST, _WILDEST)
        if point.yaws is not None and before.yaws is not None:
            last_spin = (before.yaws[1] - before.yaws[0]) / _FUTURE[1]
            turned = math.remainder(point.yaws[0] - before.yaws[0], math.tau)
            spin = last_spin + share * (turned / dt - last_spin)
    return TimedPath(
        time + _FUTURE,
        place + to_positions @ derivatives,
        None if point.yaws is None else point.yaws[0] + spin * _FUTURE,
        point.frame,
        to_velocities @ derivatives,
        to_accelerations @ derivatives,
    )


@functools.cache
def _to_rest() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From velocity, acceleration, jerk and snap now to position, velocity and acceleration later.

    They are the free motion of a linear system with all its poles at -1 / _MEMORY.
    """
    system = np.eye(_ORDERS + 1, k=1)
    system[-1, 1:] = -np.poly([-1 / _MEMORY] * _ORDERS)[:0:-1]
    power = np.linalg.matrix_power
    step = sum(power(system * _FUTURE[1], n) / math.factorial(n) for n in range(20))  # exponential
    later = np.array([power(step, n) for n in range(len(_FUTURE))])
    return later[:, 0, 1:], later[:, 1, 1:], later[:, 2, 1:]


def _spaced(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points evenly along the legs, and how far along each is."""
    along = band.arcs(corners)
    arcs = np.linspace(0, along[-1], min(int(along[-1] / _SPACING) + 3, _MOST_POINTS))
    return np.column_stack([np.interp(arcs, along, axis) for axis in corners.T]), arcs


def _joining(places: np.ndarray, position: np.ndarray) -> int:
    """Where the vehicle joins a shape: at its first close pass, or else at its start.

    A planner sends its path again and again, from a start that the vehicle has left behind.
    """
    away = np.linalg.norm(places - position, axis=1)
    close = np.flatnonzero(away < 1.0)
    if not len(close):
        return 0
    first_pass = close[: np.append(np.diff(close) > 1, True).argmax() + 1]
    return min(int(first_pass[away[first_pass].argmin()]) + _BEND, len(places) - 1)
