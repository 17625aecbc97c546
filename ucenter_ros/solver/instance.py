"""A problem together with the parameters of its lanes: the user's functions, called in bulk."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.errors import InputError
from ucenter_ros.solver import scalars
from ucenter_ros.solver.lanes import mapped
from ucenter_ros.solver.problem import Given, Problem, given


class Instance:
    """`params` has the lanes as the last axis of every array."""

    def __init__(self, problem: Problem, params: Any, lanes: int) -> None:
        self.problem, self.params, self.lanes = problem, params, lanes
        self.nx, self.n = problem.states, problem.states + problem.controls
        self.intervals = range(problem.horizon)
        self.dtype = _precision(problem, params)
        self.start = self.vector("start", problem.start, self.nx, exact=True)
        self.scale = jnp.concatenate(
            [
                self.vector("state_scale", problem.state_scale, self.nx),
                self.vector("control_scale", problem.control_scale, problem.controls),
            ]
        )[:, None]

    def first_lane(self) -> "Instance":
        return Instance(self.problem, jax.tree.map(lambda a: a[..., :1], self.params), 1)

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
        array = jnp.asarray(value, self.dtype)
        if array.shape != shape and (exact or array.ndim):
            raise InputError(f"{name} has shape {array.shape}; expected {shape}")
        return jnp.broadcast_to(array, shape)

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
        return lambda z, k, p: self.shaped(name, function(z[:nx], z[nx:], k, p), shape)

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
