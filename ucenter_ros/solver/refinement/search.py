"""How much of a step to take: a line search on a merit function, inside a trust region.

The merit is the augmented Lagrangian at the subproblem's own multipliers, with a mild penalty. The
subproblem's model of it is right to second order, so whole steps pass near a solution. Since the
multipliers change from step to step, a bound on the defects keeps the iterates from drifting.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver.refinement import sweeps
from ucenter_ros.solver.refinement.program import Derivatives, Point, Program
from ucenter_ros.solver.refinement.subproblem import Penalised, Solution
from ucenter_ros.solver.refinement.units import Units

_MILD = 10.0  # the merit's penalty, in units of the cost at a node
_ENOUGH = 0.1  # of the predicted gain
_FUNNEL = 0.5  # the scaled defects, summed over the nodes, that are always allowed
_SHRINK, _TRIALS = 2.5, 12


class Outcome(NamedTuple):
    """The last trial."""

    point: Point
    length: Array  # the share of the step
    ratio: Array  # of the gain to the prediction
    accepted: Array
    trials: Array
    confined: Array  # whether a trial was not finite, so that later ones keep within the boxes


def search(
    program: Program,
    here: Point,
    model: Derivatives,
    solution: Solution,
    constraints: Sequence[Penalised],
    units: Units,
    longest: Array,
) -> Outcome:
    """Backtrack from the share `longest`."""
    step, costates, nx = solution.step, solution.costates, program.nx
    scale, mild = units.scale, [_MILD * c.weight for c in constraints]
    weights = _MILD * units.cost * len(costates) / scale[:nx] ** 2
    moves = [c.rows.change(c.jacobian, step) for c in constraints]
    # The rows are shifted by what the subproblem leaves of their violation, so that its step is
    # the least point of the merit's model.
    offsets = [
        c.offset + dual * (1 / rho - 1 / c.rho)
        for c, dual, rho in zip(constraints, solution.duals, mild, strict=True)
    ]

    def penalties(defect: Array, changes: Sequence[Array]) -> Array:
        total = (defect * (costates + weights * defect / 2)).sum()
        for c, offset, change, rho in zip(constraints, offsets, changes, mild, strict=True):
            total += c.rows.envelope(c.value, offset + change, rho)
        return total

    def wandering(defect: Array) -> Array:
        return (abs(defect) / scale[:nx]).max(axis=1).sum()

    before = penalties(here.defect, [jnp.zeros_like(move) for move in moves])
    slope, curvature = (
        (model.gradient * step).sum(),
        (step * sweeps.times(model.hessian, step)).sum(),
    )
    rounding = abs(here.costs).sum() + abs(costates * here.z[1:, :nx]).sum() + abs(before)
    rounding = 4 * jnp.finfo(step.dtype).eps * rounding + 1e-30

    def trial(last: Outcome) -> Outcome:
        length = last.length / _SHRINK
        z = here.z + length * step
        point = program.evaluate(jnp.where(last.confined, program.within_boxes(z), z))
        changes = [new - old for new, old in zip(point.values, here.values, strict=True)]
        gain = before - penalties(point.defect, changes) - (point.costs - here.costs).sum()
        predicted = before - penalties((1 - length) * here.defect, [length * m for m in moves])
        predicted -= length * (slope + length * curvature / 2)
        ratio = (gain + rounding) / (abs(predicted) + rounding)
        bound = jnp.maximum(_FUNNEL, (1 - _ENOUGH * length) * wandering(here.defect))
        finite = jnp.isfinite(ratio + sum(change.sum() for change in changes))
        accepted = finite & (ratio > _ENOUGH) & (wandering(point.defect) <= bound)
        return Outcome(point, length, ratio, accepted, last.trials + 1, last.confined | ~finite)

    no = jnp.zeros((), bool)
    first = Outcome(here, longest * _SHRINK, jnp.zeros_like(longest), no, jnp.int32(0), no)
    return lax.while_loop(lambda last: ~last.accepted & (last.trials < _TRIALS), trial, first)
