"""Measure a trajectory against the nonlinear problem. Only this can call a plan solved."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import cost, dynamics, lanes
from ucenter_ros.solver.constraints import norm
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.terms import GoalTerm, SetTerm, SmoothTerm, Term

# Projecting onto each of several sets in turn ends in all of them only in the limit.
_ROUNDS_FOR_OVERLAPPING_SETS = 30
SMALL = 0.1  # under this size, a quantity's tolerance shrinks with it
_ROUNDINGS = 3  # of its own size, by which a large quantity may be off
_OFFSET = 10  # a value further from zero than so many ranges needs another origin, not more room


class Measures(NamedTuple):
    """One figure for each lane."""

    cost: Array
    defect: Array
    boundary: Array
    violation: Array
    between: Array
    mean_defect: Array
    scaled_defect: Array
    error: Array  # the worst of the residuals over its tolerance: at most 1 for a feasible plan


def measure(
    instance: Instance, terms: list[Term], settings: Settings, z: Array
) -> tuple[Measures, tuple[Any, ...]]:
    """The measures, and for each term that is checked between nodes, how much to tighten it."""
    parts = settings.samples + 1 if any(term.between is not None for term in terms) else 1
    states = dynamics.advance(instance, z, [(j + 1) / parts for j in range(parts)])
    gap = states[:, -1] - z[: instance.nx, 1:]
    controls = z[instance.nx :, None, :-1].repeat(parts - 1, axis=1)
    inside = jnp.concatenate([states[:, :-1], controls])

    boundary = violation = between = error = jnp.zeros(instance.lanes, z.dtype)
    total, size = cost.value(instance, z), _sizes(z)
    bulges: list[Any] = [None] * len(terms)
    for number, term in enumerate(terms):
        excess = term.violation(z)
        if term.soft is not None:
            total += lanes.summed(term.price(excess))
            continue
        if isinstance(term, GoalTerm):
            boundary = lanes.largest(excess)
        else:
            violation = jnp.maximum(violation, lanes.largest(excess))
        error = jnp.maximum(error, lanes.largest(excess / tolerance(term, settings, z, size)))
        if isinstance(term, SmoothTerm) and term.between is not None:
            in_intervals = term.in_intervals(inside)
            between = jnp.maximum(between, lanes.largest(in_intervals))
            allowed = term.between + settings.tolerance
            error = jnp.maximum(error, lanes.largest(in_intervals) / allowed)
            bulges[number] = term.bulge(excess, in_intervals)

    # Far from the origin a gap of zero proves little: the step's end was rounded to give it.
    gaps = abs(gap) + jnp.finfo(z.dtype).eps / 2 * abs(z[: instance.nx, 1:])
    allowed = _allowed(settings, instance.scale, size, z[:, 1:])[: instance.nx]
    measures = Measures(
        cost=total,
        defect=lanes.largest(gaps),
        boundary=boundary,
        violation=violation,
        between=between,
        mean_defect=lanes.summed(norm(gap)) / gap.shape[1],
        scaled_defect=lanes.largest(abs(gap) / instance.scale[: instance.nx]),
        error=jnp.maximum(error, lanes.largest(gaps / allowed)).astype(z.dtype),
    )
    return measures, tuple(bulges)


def at_stake(cost: Array, pull: Array) -> Array:
    """What optimality is relative to: the cost, unless a constant in it hides how much it varies.

    `pull` is how much it varies, to first order, over the entries' ranges.
    """
    return jnp.clip(abs(cost), pull / 100, pull)


def tolerance(term: Term, settings: Settings, z: Array, size: Array) -> Array:
    """A term's tolerance. An inequality can be met with room to spare, however large it is."""
    if isinstance(term, GoalTerm):
        return _allowed(settings, term.scale, lanes.take(size, term.indices), term.select(z))
    if isinstance(term, SetTerm):
        return _allowed(settings, term.unit, jnp.zeros_like(term.unit), norm(term.select(z)))
    if isinstance(term, SmoothTerm) and term.equality:
        return _allowed(settings, jnp.ones((), z.dtype), term.size(z, size))
    return settings.tolerance


def _allowed(settings: Settings, scale: Array, size: Array, value: Any = 0) -> Array:
    """The tolerance: less for a small quantity, and never less than rounding leaves of a large."""
    rounding = _ROUNDINGS * jnp.finfo(size.dtype).eps
    share = jnp.clip(jnp.maximum(scale / SMALL, rounding * abs(value) / settings.tolerance), 0, 1)
    return jnp.maximum(settings.tolerance * share, rounding * size)


def _sizes(z: Array) -> Array:
    """How large each entry gets, (n, 1, L)."""
    low, high = lanes.extremes(z)
    return jnp.minimum(jnp.maximum(-low, high), _OFFSET * (high - low))


def bound_controls(instance: Instance, terms: list[Term], z: Array) -> Array:
    """z with its controls moved into the hard sets that are about controls alone."""
    sets = [
        term
        for term in terms
        if isinstance(term, SetTerm)
        and min(term.indices) >= instance.nx
        and term.constraint.penalty is None
        and term.soft is None
    ]

    def project(_: Any, z: Array) -> Array:
        for term in sets:
            moved = term.project(term.select(z))
            z = lanes.put(z, moved, term.indices, term.nodes.start)
        return z

    used = [(index, node) for term in sets for index in term.indices for node in term.nodes]
    if len(set(used)) == len(used):
        return project(0, z)
    return lax.fori_loop(0, _ROUNDS_FOR_OVERLAPPING_SETS, project, z)
