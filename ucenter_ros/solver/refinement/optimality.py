"""How far a point is from the conditions of optimality, given its subproblem's multipliers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver import verify
from ucenter_ros.solver.refinement import sweeps
from ucenter_ros.solver.refinement.program import Derivatives, Point
from ucenter_ros.solver.refinement.subproblem import Penalised, Solution
from ucenter_ros.solver.refinement.units import Units


class Gaps(NamedTuple):
    """The first two are shares of the cost, and the others the largest over the rows."""

    stationarity: Array  # what moving each entry by its scale could gain, to first order
    slackness: Array  # what `left` takes off the cost; negative where rows are held too far in
    violation: Array  # in scaled units
    left: Array  # of the violation, after the subproblem's step
    give: Array  # the same in the units of the tolerance


def gaps(
    here: Point,
    model: Derivatives,
    solution: Solution,
    constraints: Sequence[Penalised],
    earlier_duals: Sequence[Array],
    units: Units,
    cost: Array,
) -> Gaps:
    """The stationarity is infinite unless the subproblem was solved."""
    pairs = list(zip(constraints, solution.duals, earlier_duals, strict=True))
    left = [(dual - earlier) / c.rho for c, dual, earlier in pairs]
    # Rows that are not independent share their multipliers freely, so only the net worth counts.
    slackness: Any = sum(
        (dual * rest).sum() for (_, dual, _), rest in zip(pairs, left, strict=True)
    )
    total = _unbalanced(here, model, solution, constraints, units) + abs(slackness)
    total += abs((solution.costates * here.defect).sum())
    # The least cost may be zero, and a cost may be zero everywhere.
    stake = jnp.maximum(verify.at_stake(cost, units.pull), 1e-6 * units.largest_cost)
    stake = jnp.where(stake > 0, stake, units.cost)
    sizes = [c.unit for c in constraints]
    return Gaps(
        stationarity=jnp.where(solution.exact, total / stake, jnp.inf),
        slackness=slackness / stake,
        violation=_largest([c.rows.violation(c.value) for c in constraints], sizes),
        left=_largest(left, sizes),
        give=_largest(left, [jnp.minimum(size / verify.SMALL, 1) for size in sizes]),
    )


def _unbalanced(
    here: Point,
    model: Derivatives,
    solution: Solution,
    constraints: Sequence[Penalised],
    units: Units,
) -> Array:
    """The Lagrangian's gradient beyond rounding, summed in scaled units.

    The subproblem balances gradient + H step, so H step is what is left of the gradient.
    """
    step, nx = solution.step, here.defect.shape[1]
    left = abs(sweeps.times(model.hessian, step) + solution.damping * units.metric * step)
    left -= 4 * jnp.finfo(step.dtype).eps * sweeps.times(abs(model.hessian), abs(here.z))
    for c, dual in zip(constraints, solution.duals, strict=True):
        if not c.rows.separate:
            left -= c.rows.force(None, c.rho * c.noise() * (dual != 0))
    return (jnp.maximum(left, 0) * units.scale).at[0, :nx].set(0).at[-1, nx:].set(0).sum()


def _largest(parts: Sequence[Array], sizes: Sequence[Any]) -> Array:
    found = [abs(part / size).max() for part, size in zip(parts, sizes, strict=True)]
    return jnp.array([0, *found]).max()
