"""A problem together with the parameters of its lanes: the user's functions, called in bulk."""

import copy
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucenter_ros.errors import InputError
from ucenter_ros.solver import free_time, roots, scalars
from ucenter_ros.solver.lanes import mapped
from ucenter_ros.solver.problem import RK4, Given, Problem, given, shaped

# How far along the last slope each Runge-Kutta stage looks, and the weight of its own slope.
REACH = (0.0, 0.5, 0.5, 1.0)
WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Instance:
    """`params` has the lanes as the last axis of every array. `problem` has a fixed time."""

    def __init__(self, problem: Problem, params: Any, lanes: int) -> None:
        self.stated, self.free_time = problem, free_time.of(problem)
        problem = free_time.restated(problem)
        self.problem, self.params, self.lanes = problem, params, lanes
        self.nx, self.n = problem.states, problem.states + problem.controls
        self.intervals = range(problem.horizon)
        self.dtype = _precision(problem, params)
        self.start = self.vector("start", problem.start, self.nx, exact=True)
        scales = (
            ("state_scale", problem.state_scale, self.nx),
            ("control_scale", problem.control_scale, problem.controls),
        )
        self.scale = jnp.concatenate(
            [self.vector(name, 1.0 if own is None else own, size) for name, own, size in scales]
        )[:, None]

    def first_lane(self) -> "Instance":
        return Instance(self.stated, jax.tree.map(lambda a: a[..., :1], self.params), 1)

    def with_scale(self, scale: Array) -> "Instance":
        scaled = copy.copy(self)
        scaled.scale = scale
        return scaled

    def per_lane(self, function: Callable[..., Any], *more: Array) -> Any:
        """function(p, *more) in each lane."""
        results = mapped(function, 1)(self.params, *more)
        return jax.tree.map(lambda a: jnp.broadcast_to(a, (*a.shape[:-1], self.lanes)), results)

    def per_node(self, function: Callable[..., Any], nodes: range, *more: Array) -> Any:
        """function(k, p, *more) at each node of each lane. An axis that is constant has size 1."""
        params = jax.tree.map(lambda a: a[..., None, :], self.params)
        return mapped(function, 2)(_numbers(nodes), params, *more)

    def vector(self, name: str, value: Given, size: int, exact: bool = False) -> Array:
        """A vector (size, L) that is constant or a function of p. A scalar fills it."""
        values = self.values(lambda k, p: self.shaped(name, given(value, p), (size,), exact))
        return jnp.broadcast_to(values[:, 0], (size, self.lanes))

    def values(self, function: Callable[[Array, Any], Array], nodes: range = range(1)) -> Array:
        """As `per_node`, for a function that returns one small array of numbers."""
        entries = scalars.given(function, *self.data(nodes))
        return scalars.stack(entries, None, self.dtype)[..., 0, :, :]

    def shaped(self, name: str, value: Any, shape: tuple[int, ...], exact: bool = True) -> Array:
        """What a user's function returned, in the working precision and checked for its shape."""
        return shaped(name, value, shape, self.dtype, exact)

    def data(self, nodes: range) -> tuple[Array, Any]:
        """(k, p) at these nodes, as `scalars` takes them."""
        return _numbers(nodes)[None], jax.tree.map(lambda a: a[..., None, None, :], self.params)

    def stack(self, entries: np.ndarray, *batch: int) -> Array:
        """Entries from `scalars` as one array (entries..., batch..., L)."""
        return scalars.stack(entries, (*batch, self.lanes), self.dtype)

    def on_point(
        self, name: str, function: Callable[..., Any], *shape: int
    ) -> Callable[..., Array]:
        """A function of (x, u, k, p) as one of (z, k, p)."""
        nx = self.nx

        def checked(z: Array, k: Array, p: Any) -> Array:
            try:
                return self.shaped(name, function(z[:nx], z[nx:], k, p), shape)
            except jax.errors.TracerArrayConversionError as error:
                raise InputError(
                    f"{name} hands x, u, k or p to NumPy: use jax.numpy, "
                    "and look a table up as jnp.asarray(table)[k]"
                ) from error

        return roots.guarded(checked)

    def rate(self, z: Array, k: Array, p: Any) -> Array:
        """dx/dt at one point, for RK4 dynamics."""
        assert isinstance(self.problem.dynamics, RK4)
        return self.on_point("the dynamics' rate", self.problem.dynamics.rate, self.nx)(z, k, p)

    def dt(self, p: Any) -> Array:
        """The length of an interval, for RK4 dynamics."""
        assert isinstance(self.problem.dynamics, RK4)
        return self.shaped("dt", given(self.problem.dynamics.dt, p), ())

    def step(self, z: Array, k: Array, p: Any, fraction: float = 1.0, finer: int = 1) -> Array:
        """The state after one point's interval, or with RK4 after a fraction of it."""
        dynamics, u = self.problem.dynamics, z[self.nx :]
        if not isinstance(dynamics, RK4):
            return self.on_point("dynamics", dynamics, self.nx)(z, k, p)
        count = dynamics.substeps * finer
        dt = self.dt(p) * (fraction / count)

        def substep(x: Array, _: None) -> tuple[Array, None]:
            def stage(carry: tuple[Array, Array], rule: Array) -> tuple[tuple[Array, Array], None]:
                (slope, change), (reach, weight) = carry, rule
                slope = dt * self.rate(jnp.concatenate([x + reach * slope, u]), k, p)
                return (slope, change + weight * slope), None

            rules: Any = np.array([REACH, WEIGHT], self.dtype).T
            return x + lax.scan(stage, (jnp.zeros_like(x),) * 2, rules)[0][1], None

        x = z[: self.nx]
        return (substep(x, None) if count == 1 else lax.scan(substep, x, None, count))[0]

    def point(self, x: Array, u: Array, duration: Array | None) -> Array:
        """z from a plan as the user sees it. Without a duration, a free time takes its guess."""
        if self.free_time is not None:
            x, u = free_time.extended(x, u, self.start[-1] if duration is None else duration)
        return self.join(x, u)

    def plan(self, z: Array) -> tuple[Array, Array, Array | None]:
        """x, u and the duration, if it is free: the inverse of `point`."""
        x, u = z[: self.stated.states], z[self.nx : self.nx + self.stated.controls, :-1]
        return x.swapaxes(0, 1), u.swapaxes(0, 1), z[-1, 0] if self.free_time else None

    def join(self, x: Array, u: Array) -> Array:
        """z (n, N + 1, L) from x (N + 1, nx, L) and u (N, nu, L), beginning at the start."""
        x = jnp.concatenate([self.start[None], x[1:].astype(self.dtype)])
        u = jnp.concatenate([u, jnp.zeros_like(u[:1])]).astype(self.dtype)
        return jnp.concatenate([x, u], axis=1).swapaxes(0, 1)


def _numbers(nodes: range) -> Array:
    return jnp.arange(nodes.start, nodes.stop)[:, None]


def _precision(problem: Problem, params: Any) -> np.dtype:
    """That of the start: float64 only if the user has turned it on and gives such a start."""
    one = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[:-1], a.dtype), params)
    start = jax.eval_shape(lambda p: jnp.asarray(given(problem.start, p)) * 1.0, one)
    return np.promote_types(start.dtype, np.float32)
