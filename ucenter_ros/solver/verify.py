"""Measure a trajectory against the nonlinear problem. Only this can call a plan solved."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import cost, dynamics, lanes
from ucenter_ros.solver.constraints import norm
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.terms import GoalTerm, InequalityTerm, SetTerm, Term

# Projecting onto each of several sets in turn ends in all of them only in the limit.
_ROUNDS_FOR_OVERLAPPING_SETS = 30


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


def sampled(term: Term) -> bool:
    """Whether a constraint is also checked between nodes."""
    return isinstance(term, InequalityTerm) and term.constraint.between is not None


def measure(
    instance: Instance, terms: list[Term], settings: Settings, z: Array
) -> tuple[Measures, tuple[Any, ...]]:
    """The measures, and for each term that is checked between nodes, how much to tighten it."""
    parts = settings.samples + 1 if any(map(sampled, terms)) else 1
    states = dynamics.advance(instance, z, [(j + 1) / parts for j in range(parts)])
    gap = states[:, -1] - z[: instance.nx, 1:]
    controls = z[instance.nx :, None, :-1].repeat(parts - 1, axis=1)
    inside = jnp.concatenate([states[:, :-1], controls])

    boundary = violation = between = error = jnp.zeros(instance.lanes, z.dtype)
    bulges: list[Any] = []
    for term in terms:
        excess = term.violation(z)
        if isinstance(term, GoalTerm):
            boundary = lanes.largest(excess)
        else:
            violation = jnp.maximum(violation, lanes.largest(excess))
        bulges.append(None)
        if isinstance(term, InequalityTerm) and sampled(term):
            in_intervals = term.between(inside)
            between = jnp.maximum(between, lanes.largest(in_intervals))
            allowed = term.constraint.between + settings.tolerance
            error = jnp.maximum(error, lanes.largest(in_intervals) / allowed)
            bulges[-1] = term.bulge(excess, in_intervals)

    # Far from the origin a gap of zero proves little: the step's end was rounded to give it.
    rounding = jnp.finfo(z.dtype).eps / 2 * abs(z[: instance.nx, 1:])
    defect = lanes.largest(abs(gap) + rounding)
    worst = jnp.maximum(defect, jnp.maximum(boundary, violation))
    measures = Measures(
        cost=cost.value(instance, z),
        defect=defect,
        boundary=boundary,
        violation=violation,
        between=between,
        mean_defect=lanes.summed(norm(gap)) / gap.shape[1],
        scaled_defect=lanes.largest(abs(gap) / instance.scale[: instance.nx]),
        error=jnp.maximum(error, worst / settings.tolerance).astype(z.dtype),
    )
    return measures, tuple(bulges)


def bound_controls(instance: Instance, terms: list[Term], z: Array) -> Array:
    """z with its controls moved into the hard sets that are about controls alone."""
    sets = [
        term
        for term in terms
        if isinstance(term, SetTerm)
        and min(term.indices) >= instance.nx
        and term.constraint.penalty is None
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
