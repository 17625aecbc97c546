"""The two vehicles as CasADi expressions, for acados and Fatrop."""

from collections.abc import Callable

import casadi as ca
from exchange import GRAVITY, INERTIA


def rotate(q: ca.SX, v: ca.SX) -> ca.SX:
    twice = 2 * ca.cross(q[1:], v)
    return v + q[0] * twice + ca.cross(q[1:], twice)


def attitude_rate(q: ca.SX, omega: ca.SX) -> ca.SX:
    return 0.5 * ca.vertcat(-ca.dot(q[1:], omega), q[0] * omega + ca.cross(q[1:], omega))


def quadrotor(x: ca.SX, u: ca.SX, wind: ca.SX | float = 0.0) -> ca.SX:
    v, q, omega = x[3:6], x[6:10], x[10:]
    acceleration = rotate(q, ca.vertcat(0, 0, u[0])) - ca.vertcat(0, 0, GRAVITY) + wind
    spin = (u[1:] - ca.cross(omega, ca.DM(INERTIA) * omega)) / ca.DM(INERTIA)
    return ca.vertcat(v, acceleration, attitude_rate(q, omega), spin)


def mars(x: ca.SX, u: ca.SX) -> ca.SX:
    mass, v, q, omega = x[0], x[4:7], x[7:11], x[11:]
    up = ca.SX([1, 0, 0])
    acceleration = rotate(q, u) / mass - up
    spin = ca.cross(-up, u) / 0.25
    return ca.vertcat(-0.1 * ca.norm_2(u), v, acceleration, attitude_rate(q, omega), spin)


def rk4(rate: Callable[[ca.SX], ca.SX], x: ca.SX, dt: float) -> ca.SX:
    k1 = rate(x)
    k2 = rate(x + dt / 2 * k1)
    k3 = rate(x + dt / 2 * k2)
    k4 = rate(x + dt * k3)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def clearances(position: ca.SX, spheres: ca.SX) -> ca.SX:
    """Distance from each sphere's surface; `spheres` holds four values for each."""
    rows = ca.vertsplit(spheres, 4)
    return ca.vertcat(*(ca.norm_2(position - row[:3]) - row[3] for row in rows))
