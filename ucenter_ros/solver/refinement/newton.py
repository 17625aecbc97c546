"""One iteration of the refinement: model, solve, test, search, and adapt.

Damping, penalties and the trust radius are pure numbers. `units.py` gives them their sizes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver import lanes, verify
from ucenter_ros.solver.refinement import optimality, search, subproblem
from ucenter_ros.solver.refinement.optimality import Gaps
from ucenter_ros.solver.refinement.program import Derivatives, Point, Program
from ucenter_ros.solver.refinement.subproblem import Penalised, Solution
from ucenter_ros.solver.refinement.units import Units
from ucenter_ros.solver.result import Status
from ucenter_ros.solver.scp import RUNNING, SCP, STATIONARY
from ucenter_ros.solver.terms import GoalTerm
from ucenter_ros.solver.verify import Measures

_COLD, _WARM = (0.1, 10.0), (4e-3, 1e3)  # the first damping and penalty
_DAMPING = 1e-6, 1e12
_UNDAMPED = 1e-2  # with more damping than this, a saddle would pass for a minimum
_RHO, _CONTROL_RHO = 1e5, 1e8  # the largest penalty, and that on the sets of the controls
_RADIUS = 1e-3, 4.0
_LINGERING = 10  # stationary iterations after which a slope too slight to leave counts as level
_GIVE = 0.3  # of the tolerances, by which the penalty may let the constraints give
_RELEASING = 4  # iterations between two cuts of multipliers that are too large
_PATIENCE = 15  # iterations in which the largest penalty gains nothing, before "infeasible"
_REFUSALS = 6  # searches in a row that find nothing, before giving up
_BUDGET = 4  # iterations for each of `Settings.scp_iterations`


class Iterate(NamedTuple):
    """What one iteration leaves for the next."""

    point: Point
    costates: Array
    duals: list[Array]
    centres: list[Array]  # the multipliers in the augmented Lagrangian
    damping: Array
    rho: Array
    radius: Array
    kinks: Array  # curvature (N + 1, n) that the cost showed over a step, and its Hessian lacks
    before: tuple[Array, Array]  # z and the cost's gradient, an iteration ago
    units: Units
    least_violation: Array  # since the constraints last gave way
    blocked: Array
    refused: Array
    lingered: Array  # iterations at a stationary point
    curved: Array  # whether the problem has shown itself not to be convex
    iteration: Array
    status: Array


class Checked(NamedTuple):
    """The plan that an iteration began with, as it would be returned. Arrays have one lane."""

    z: Array
    duals: tuple[Array, ...]
    measures: Measures
    stationarity: Array
    length: Array


class Newton:
    """The iteration, for the one lane of an SCP."""

    def __init__(self, scp: SCP) -> None:
        self._scp, self._settings = scp, scp.settings
        self._program = Program(scp.instance, scp.terms)
        self._eps = jnp.finfo(scp.instance.dtype).eps
        self._stationary = jnp.minimum(scp.stationary, STATIONARY)

    def begin(self, z: Array, duals: Sequence[Array], near: Array) -> Iterate:
        """From z and multipliers in lanes. Those count only if z is `near` a solution."""
        point = self._program.evaluate(z[..., 0].T)
        damping, rho = jnp.where(near, *jnp.array([_WARM, _COLD], z.dtype))
        zero, none = jnp.zeros_like(rho), jnp.int32(0)
        known = [jnp.where(near, dual[..., 0].T, 0) for dual in duals[: len(point.values)]]
        return Iterate(
            point=point,
            costates=jnp.zeros_like(point.defect),
            duals=known,
            centres=known,
            damping=damping,
            rho=rho,
            radius=zero + 1,
            kinks=jnp.zeros_like(point.z),
            before=(point.z, jnp.zeros_like(point.z)),
            units=Units(self._scp.instance.scale[:, 0, 0], zero, zero, zero, zero),
            least_violation=zero + jnp.inf,
            blocked=none,
            refused=none,
            lingered=none,
            curved=jnp.zeros((), bool),
            iteration=none,
            status=none + RUNNING,
        )

    def iterate(self, old: Iterate) -> tuple[Iterate, Checked]:
        """The status is that of the plan checked."""
        scp, program, here = self._scp, self._program, old.point
        plan = verify.bound_controls(scp.instance, scp.terms, here.z.T[..., None])
        measures, bulges = verify.measure(scp.instance, scp.terms, self._settings, plan)
        model = program.differentiate(here.z, old.costates, old.duals)
        units = old.units.updated(program, here, model, old.iteration)
        kinks = _kinks(old, model, units.scale)
        identity = jnp.eye(len(units.scale), dtype=kinks.dtype)
        model = model._replace(hessian=model.hessian + kinks[..., None] * identity)

        constraints = self._penalised(old, model, bulges, units)
        solution = subproblem.solve(model, here.defect, constraints, old.damping, units)
        gaps = optimality.gaps(
            here, model, solution, constraints, old.centres, units, measures.cost[0]
        )
        length = abs(solution.step / units.scale).max()
        longest = jnp.minimum(1, old.radius / length)
        found = search.search(program, here, model, solution, constraints, units, longest)
        taken = jnp.where(found.accepted & solution.begun, found.length, 0)

        tolerance = self._settings.tolerance
        feasible = (measures.error[0] <= 1) & (gaps.violation <= 10 * tolerance)
        stationary = feasible & (gaps.stationarity <= self._stationary)
        at_rest = (solution.damping < _UNDAMPED) & ((length < 0.03) | (solution.damping < 1e-5))
        solved = stationary & (at_rest | (old.lingered >= _LINGERING))
        # How much it matters that the penalty lets the constraints give: 1 is all that may be.
        give = jnp.maximum(gaps.give / tolerance, abs(gaps.slackness) / self._stationary)
        stuck = ~feasible & (old.rho >= _RHO) & (gaps.left > gaps.violation / 2)
        stuck &= gaps.give > tolerance / 4
        gained = ~stuck | (gaps.violation < 0.9 * old.least_violation)
        # Where the active rows are not independent, multipliers that have grown never fall again.
        held = feasible & (gaps.slackness < -self._stationary) & (old.rho >= _RHO) & (length < 0.01)
        kept = jnp.where(held & (old.iteration % _RELEASING == 0), 0.1, 1)
        share = taken * solution.exact

        new = Iterate(
            point=lanes.choose(taken > 0, found.point, here),
            costates=old.costates + taken * (solution.costates - old.costates),
            duals=_towards(old.duals, solution.duals, share),
            # Nearly dependent rows would keep the plan creeping, so centres that will do stay.
            centres=[
                kept * centre
                for centre in _towards(old.centres, solution.duals, share * (give > _GIVE))
            ],
            damping=_next_damping(solution, found, taken),
            rho=_next_rho(old, solution, gaps, give, share, feasible),
            radius=_next_radius(old.radius, found, taken * length),
            kinks=kinks,
            before=(here.z, model.gradient),
            units=units,
            least_violation=jnp.where(
                gained, jnp.where(stuck, gaps.violation, jnp.inf), old.least_violation
            ),
            blocked=jnp.where(gained, 0, old.blocked + 1),
            refused=jnp.where(taken > 0, 0, old.refused + 1),
            lingered=old.lingered + stationary,
            curved=old.curved | (solution.damping > jnp.maximum(old.damping, _UNDAMPED)),
            iteration=old.iteration + 1,
            status=old.status,
        )
        sums = here.costs.sum() + here.defect.sum() + model.hessian.sum() + gaps.violation
        in_lanes = tuple(dual.T[..., None] for dual in solution.duals)
        checked = Checked(plan, in_lanes, measures, gaps.stationarity[None], length[None])
        return new._replace(status=self._status(new, solved, jnp.isfinite(sums))), checked

    def _status(self, new: Iterate, solved: Array, finite: Array) -> Array:
        spent = new.iteration >= _BUDGET * self._settings.scp_iterations
        endings = {
            Status.SOLVED: solved,
            Status.NUMERICAL_FAILURE: ~finite,
            Status.INFEASIBLE: new.blocked >= _PATIENCE,
            Status.ITERATION_LIMIT: spent | (new.refused >= _REFUSALS),
        }
        return jnp.select([*endings.values()], [*map(jnp.int32, endings)], jnp.int32(RUNNING))

    def _penalised(
        self, old: Iterate, model: Derivatives, bulges: Sequence[Any], units: Units
    ) -> list[Penalised]:
        """Each constraint as the subproblem takes it."""
        constraints, z = [], old.point.z
        for rows, jacobian, value, dual, bulge in zip(
            self._program.rows, model.jacobians, old.point.values, old.centres, bulges, strict=True
        ):
            unit = rows.unit(jacobian, value, units.scale)
            rho = jnp.minimum(old.rho, _RHO)
            if not rows.smooth and min(rows.term.indices) >= self._program.nx:
                rho = jnp.minimum(10 * old.rho, _CONTROL_RHO)
            if not rows.separate:  # a projection's rounding, times rho, is noise in the multiplier
                quiet = 1e-3 * unit / (self._eps * rows.length(value))
                rho = jnp.minimum(rho, jnp.maximum(quiet, 100))
            nodes = len(old.costates) if isinstance(rows.term, GoalTerm) else 1
            weight = nodes * units.cost / unit**2
            offset = dual / (rho * weight)
            if not rows.equality and rows.term.soft is None:
                # Rounding must not leave a large quantity on the wrong side of its bound.
                outward = dual / (rows.length(dual) + 1e-30)
                offset += 2 * self._eps * rows.size(jacobian, abs(z)) * outward
            value = value if bulge is None else value + bulge[..., 0].T
            constraints.append(Penalised(rows, jacobian, value, offset, rho * weight, unit, weight))
        return constraints


def _kinks(old: Iterate, model: Derivatives, scale: Array) -> Array:
    """Where a step has jumped over the bottom of the cost, the curvature of the secant.

    A cost such as a smoothed |u| is nearly straight on both sides, so Newton's steps would jump to
    and fro, and damping all entries for the sake of a few would make the others creep.
    """
    z, gradient = old.before
    moved = old.point.z - z
    jumped = (gradient * model.gradient < 0) & (abs(moved) > 1e-6 * scale)
    missing = (model.gradient - gradient) / moved - model.hessian.diagonal(axis1=1, axis2=2)
    return jnp.maximum(old.kinks / 2, jnp.where(jumped, missing, 0))


def _towards(old: list[Array], new: list[Array], share: Array) -> list[Array]:
    return [jnp.where(share > 0, a + share * (b - a), a) for a, b in zip(old, new, strict=True)]


def _next_damping(solution: Solution, found: search.Outcome, taken: Array) -> Array:
    """Less after a whole step that went as predicted, and more the shorter a step had to be."""
    damping, whole = solution.damping, taken > 0.999
    raised = jnp.maximum(damping * jnp.minimum(2 / jnp.sqrt(taken), 10), subproblem.LEAST_RISE)
    lowered = jnp.where((found.ratio > 0.5) & solution.exact, damping / 4, damping)
    return jnp.clip(jnp.where(whole, lowered, raised), *_DAMPING)


def _next_radius(radius: Array, found: search.Outcome, length: Array) -> Array:
    """Twice a step that went well at once, or that had to be cut."""
    grown = jnp.where(found.ratio > 0.5, jnp.maximum(radius, 2 * length), radius)
    cut = jnp.fmax(2 * length, radius / 10)
    return jnp.clip(jnp.where(found.trials == 1, grown, cut), *_RADIUS)


def _next_rho(
    old: Iterate, solution: Solution, gaps: Gaps, give: Array, share: Array, feasible: Array
) -> Array:
    """More while the constraints give too much. Needlessly much, it drowns the cost's curvature."""
    harder = (share > 0.3) & (gaps.left > gaps.violation / 4) & (give > _GIVE)
    easier = (solution.damping > old.damping) & (give < 0.01)
    most = jnp.where(feasible, jnp.maximum(old.rho, _RHO), _CONTROL_RHO)
    return jnp.clip(old.rho * jnp.select([harder, easier], [4, 0.25], 1), _COLD[1], most)
