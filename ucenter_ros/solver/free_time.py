"""A free final time, restated as a problem over a time of 1.

The solver has no variable outside its nodes. So the duration is one more control at node 0, and
one more state remembers it for the other nodes. The intervals stay equal.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver.constraints import Box
from ucenter_ros.solver.problem import RK4, FreeTime, Problem, given, shaped
from ucenter_ros.solver.selection import Selection, control


def of(problem: Problem) -> FreeTime | None:
    """The problem's free time, if it has one."""
    dynamics = problem.dynamics
    return dynamics.dt if isinstance(dynamics, RK4) and isinstance(dynamics.dt, FreeTime) else None


def extended(x: Array, u: Array, duration: Any) -> tuple[Array, Array]:
    """x (N + 1, nx, ...) and u (N, nu, ...), each with the duration as its last entry."""

    def longer(values: Array) -> Array:
        values = jnp.asarray(values) * 1.0
        return jnp.concatenate([values, jnp.zeros_like(values[:, :1]) + duration], axis=1)

    return longer(x), longer(u)


def restated(problem: Problem) -> Problem:
    """The same problem with a fixed time. It keeps the constraints' order."""
    time, dynamics, horizon = of(problem), problem.dynamics, problem.horizon
    if time is None or not isinstance(dynamics, RK4):
        return problem
    nx, nu, terminal = problem.states, problem.controls, problem.terminal_cost

    def duration(x: Array, u: Array, k: Array) -> Array:
        return jnp.where(k == 0, u[-1], x[-1])

    def rate(x: Array, u: Array, k: Array, p: Any) -> Array:
        own = shaped("the dynamics' rate", dynamics.rate(x[:-1], u[:-1], k, p), (nx,), x.dtype)
        remember = jnp.where(k == 0, u[-1] - given(time.guess, p), 0)
        return jnp.append(own * duration(x, u, k), remember * horizon)

    def cost(x: Array, u: Array, k: Array, p: Any) -> Array:
        return problem.cost(x[:-1], u[:-1], k, p) * duration(x, u, k) / horizon

    def appended(name: str, value: Any, size: int, exact: bool = False) -> Any:
        def longer(p: Any) -> Array:
            own = shaped(name, jnp.asarray(given(value, p)) * 1.0, (size,), None, exact)
            return jnp.append(own, jnp.asarray(given(time.guess, p), own.dtype))

        return None if value is None else longer

    def guess(p: Any, attempt: Array) -> tuple[Array, Array]:
        assert problem.guess is not None
        x, u = problem.guess(p, attempt)
        x = shaped("the guess's x", x, (horizon + 1, nx), float)
        return extended(x, shaped("the guess's u", u, (horizon, nu), float), given(time.guess, p))

    def pinned(part: Any) -> Any:
        """With its entries listed, since `state[:]` must not take in the duration."""
        parts = [("state", i) if i < nx else ("control", i - nx) for i in problem.indices(part)]
        return dataclasses.replace(part, of=Selection(tuple(parts)))

    bounds = Box(
        control[nu],
        lambda k, p: given(time.lower, p),
        lambda k, p: given(time.upper, p),
        nodes=0,
        name="the duration's bounds",
    )
    return dataclasses.replace(
        problem,
        states=nx + 1,
        controls=nu + 1,
        dynamics=RK4(rate, 1 / horizon, dynamics.substeps),
        cost=cost,
        terminal_cost=terminal and (lambda x, p: terminal(x[:-1], p)),
        start=appended("start", problem.start, nx, exact=True),
        goal=problem.goal and pinned(problem.goal),
        constraints=(*map(pinned, problem.constraints), bounds),
        guess=problem.guess and guess,
        state_scale=appended("state_scale", problem.state_scale, nx),
        control_scale=appended("control_scale", problem.control_scale, nu),
    )
