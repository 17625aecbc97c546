"""ADMM on one convex subproblem: minimise, project each mirror, update its multiplier.

A mirror's state is the single array s = m + dual / rho, where m is its point in the set. Then
m = prox(s) and dual = rho (s - m), which is ADMM in its Douglas-Rachford form.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.consensus import Consensus
from ucenter_ros.solver.mirrors import Mirror
from ucenter_ros.solver.riccati import Riccati
from ucenter_ros.solver.settings import Settings


class Solution(NamedTuple):
    """The step (n, N + 1, L), the mirrors' multipliers and then the method's, and the residuals."""

    step: Array
    duals: tuple[Array, ...]
    primal: Array
    dual: Array
    imbalance: Array  # what both residuals and the rows' margins are worth, in units of cost


class _Iterate(NamedTuple):
    step: Array
    states: list[Array]
    points: list[Array]
    before: list[Array]  # the points that the step was drawn to
    memory: Any  # the method's
    linear: Array  # of the next minimisation; carried, or XLA would recompute it for each use


def solve(
    method: Riccati | Consensus,
    gradient: Array,
    mirrors: Sequence[Mirror],
    duals: tuple[Any, ...],
    cost_scale: Array,
    settings: Settings,
    coupled: bool,
) -> Solution:
    """A fixed number of iterations, or fewer for a lane whose residuals meet the tolerance."""

    def project(step: Array, states: list[Array], before: list[Array], memory: Any) -> _Iterate:
        points = [mirror.prox(s) for mirror, s in zip(mirrors, states, strict=True)]
        linear = gradient
        for mirror, s, m in zip(mirrors, states, points, strict=True):
            linear = mirror.pull(linear, 2 * m - s)
        return _Iterate(step, states, points, before, memory, method.pull(linear, memory))

    def iterate(old: _Iterate) -> _Iterate:
        step, memory = method.minimize(old.linear, old.memory)
        triples = zip(mirrors, old.states, old.points, strict=True)
        states = [s + settings.relaxation * (mirror.rows(step) - m) for mirror, s, m in triples]
        return project(step, states, old.points, memory)

    def conclude(last: _Iterate) -> Solution:
        own, primal, forces = method.finish(last.step, last.memory)
        multipliers, gaps, zero = [], [], jnp.zeros_like(cost_scale)
        for mirror, s, m, before in zip(mirrors, *last[1:4], strict=True):
            y = mirror.rows(last.step)
            multipliers.append(mirror.rho * (s - m))
            unbalanced = mirror.rho * (m - before + (1 - settings.relaxation) * (y - before))
            primal = jnp.maximum(primal, lanes.largest(abs(y - m) / mirror.unit))
            gaps.append(
                abs(multipliers[-1])
                * (abs(y - m) + (0 if mirror.margin is None else mirror.margin))
            )
            forces = [*forces, abs(unbalanced) * mirror.unit]
        dual = functools.reduce(jnp.maximum, map(lanes.largest, forces), zero) / cost_scale
        imbalance = sum(map(lanes.summed, forces + gaps), zero)
        return Solution(last.step, (*multipliers, *own), primal + zero, dual, imbalance)

    scaled = [dual / mirror.rho for mirror, dual in zip(mirrors, duals, strict=False)]
    points = [mirror.prox(mirror.value + w) for mirror, w in zip(mirrors, scaled, strict=True)]
    states = [m + w for m, w in zip(points, scaled, strict=True)]
    memory = method.begin(duals[len(mirrors) :])
    first = project(jnp.zeros_like(gradient), states, points, memory)
    if settings.admm_tolerance is None:
        # The last iteration stands apart, so the loop need not keep what only `conclude` reads.
        return conclude(iterate(lanes.repeat(settings.admm_iterations - 1, iterate, first)))

    def continued(loop: tuple[Array, Array, _Iterate]) -> tuple[Array, Array, _Iterate]:
        count, going, old = loop
        new = lanes.choose(going, iterate(old), old)
        residuals = conclude(new)
        error = jnp.maximum(residuals.primal, residuals.dual)
        going = (error > settings.admm_tolerance) & jnp.isfinite(error)
        return count + 1, going | (coupled & going.any()), new

    def wanted(loop: tuple[Array, Array, _Iterate]) -> Array:
        return (loop[0] < settings.admm_iterations) & loop[1].any()

    start = jnp.zeros((), int), jnp.ones(cost_scale.shape, bool), first
    return conclude(lax.while_loop(wanted, continued, start)[2])
