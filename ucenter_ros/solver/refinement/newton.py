"""One iteration of the refinement: model, solve, test, search, and adapt.

Damping, penalties and the trust radius are pure numbers. Their units come from the entries' ranges
along the plan, and from how much the cost changes over those ranges.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver import lanes, verify
from ucenter_ros.solver.refinement import search, subproblem, sweeps
from ucenter_ros.solver.refinement.program import Derivatives, Point, Program
from ucenter_ros.solver.refinement.rows import Rows
from ucenter_ros.solver.refinement.subproblem import Penalised, Solution
from ucenter_ros.solver.result import Status
from ucenter_ros.solver.scp import RUNNING, SCP, STATIONARY
from ucenter_ros.solver.terms import GoalTerm
from ucenter_ros.solver.verify import Measures

_COLD, _WARM = (0.1, 10.0), (4e-3, 1e3)  # the first damping and penalty
_DAMPING = 1e-6, 1e12
_UNDAMPED = 1e-2  # with more damping than this, a saddle would pass for a minimum
_RHO, _CONTROL_RHO = 1e5, 1e8  # the largest penalty, and that on the sets of the controls
_RADIUS = 1e-3, 4.0
_SETTLING = 3  # iterations after which a scale may fall to a tenth of the first
_PATIENCE = 15  # iterations in which the largest penalty gains nothing, before "infeasible"
_REFUSALS = 6  # searches in a row that find nothing, before giving up
_BUDGET = 4  # iterations for each of `Settings.scp_iterations`


class Iterate(NamedTuple):
    """What one iteration leaves for the next."""

    point: Point
    costates: Array
    duals: list[Array]
    damping: Array
    rho: Array
    radius: Array
    kinks: Array  # curvature (N + 1, n) that the cost showed over a step, and its Hessian lacks
    before: tuple[Array, Array]  # z and the cost's gradient, an iteration ago
    first_size: Array  # of the cost's changes
    cost: Array  # of the plan last checked
    largest_cost: Array
    least_violation: Array  # since the constraints last gave way
    blocked: Array
    refused: Array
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


def ranges(z: Array, nx: int) -> Array:
    """How far each entry varies. The last node has no control."""
    return jnp.concatenate([jnp.ptp(z[:, :nx], axis=0), jnp.ptp(z[:-1, nx:], axis=0)])


def unit(rows: Rows, jacobian: Any, value: Array, scale: Array) -> Array:
    """The size of a large change in each row, for scales (N + 1, n)."""
    size = rows.size(jacobian, scale)
    # A row may be flat where it is violated, as at the centre of a disc.
    return size + abs(rows.violation(value)) + 1e-12 if rows.smooth else size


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
        return Iterate(
            point=point,
            costates=jnp.zeros_like(point.defect),
            duals=[jnp.where(near, dual[..., 0].T, 0) for dual in duals[: len(point.values)]],
            damping=damping,
            rho=rho,
            radius=zero + 1,
            kinks=jnp.zeros_like(point.z),
            before=(point.z, jnp.zeros_like(point.z)),
            first_size=zero,
            cost=zero,
            largest_cost=zero,
            least_violation=zero + jnp.inf,
            blocked=none,
            refused=none,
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
        old = old._replace(largest_cost=jnp.maximum(old.largest_cost, abs(here.costs).sum()))
        scale, size, first_size, cost_unit = self._units(old, model)
        kinks = _kinks(old, model, scale)
        model = model._replace(
            hessian=model.hessian + kinks[..., None] * jnp.eye(len(scale)).astype(kinks.dtype)
        )

        constraints, units, mild = self._penalised(old, model, bulges, scale, cost_unit)
        metric = cost_unit / scale**2
        solution = subproblem.solve(
            model, here.defect, constraints, old.damping, metric, 1e-9 * cost_unit
        )
        outside = [c.outside(c.rows.change(c.jacobian, solution.step)) for c in constraints]
        duals = [c.rho * way for c, way in zip(constraints, outside, strict=True)]
        length = abs(solution.step / scale).max()

        # What the subproblem leaves of each violation, and how much that is worth.
        left = [
            (new - own) / c.rho for c, new, own in zip(constraints, duals, old.duals, strict=True)
        ]
        slackness = _total([dual * rest for dual, rest in zip(duals, left, strict=True)])
        worth = verify.at_stake(measures.cost[0], size)
        worth = jnp.maximum(worth, 1e-6 * old.largest_cost)
        worth = jnp.where(old.largest_cost + size > 0, worth + 1e-30, cost_unit)
        unbalanced = self._unbalanced(here, model, solution, constraints, duals, metric, scale)
        stationarity = (
            unbalanced + slackness + abs((solution.costates * here.defect).sum())
        ) / worth

        violation = _largest([c.rows.violation(c.value) for c in constraints], units)
        remaining = _largest(left, units)
        feasible = (measures.error[0] <= 1) & (violation <= 10 * self._settings.tolerance)
        at_rest = (solution.damping < _UNDAMPED) & ((length < 0.03) | (solution.damping < 1e-5))
        solved = feasible & solution.exact & at_rest & (stationarity <= self._stationary)

        found = search.search(
            program, here, model, solution, constraints, mild, scale, cost_unit,
            jnp.minimum(1, old.radius / length),
        )  # fmt: skip
        taken = jnp.where(found.accepted & solution.begun, found.length, 0)
        slack = slackness > self._stationary * worth / 10
        wanting = (remaining > violation / 4) & (slack | (measures.error[0] > 0.1))
        harder = solution.exact & (taken > 0.3) & wanting
        # Where the active rows are not independent, multipliers that have grown never fall again.
        kept = jnp.where(feasible & slack & (old.rho >= _RHO) & (length < 0.01), 0.3, 1)
        share = taken * solution.exact
        stuck = ~feasible & (old.rho >= _RHO) & (remaining > violation / 2)
        stuck &= _largest(left, [1] * len(left)) > self._settings.tolerance / 4
        gained = ~stuck | (violation < 0.9 * old.least_violation)

        new = old._replace(
            point=lanes.choose(taken > 0, found.point, here),
            costates=old.costates + taken * (solution.costates - old.costates),
            duals=[
                kept * jnp.where(share > 0, own + share * (dual - own), own)
                for dual, own in zip(duals, old.duals, strict=True)
            ],
            damping=_next_damping(solution, found, taken),
            rho=jnp.minimum(
                old.rho * jnp.where(harder, 4, 1),
                jnp.where(feasible, jnp.maximum(old.rho, _RHO), _CONTROL_RHO),
            ),
            radius=_next_radius(old.radius, found, taken * length),
            kinks=kinks,
            before=(here.z, model.gradient),
            first_size=first_size,
            cost=measures.cost[0],
            least_violation=jnp.where(
                gained, jnp.where(stuck, violation, jnp.inf), old.least_violation
            ),
            blocked=jnp.where(gained, 0, old.blocked + 1),
            refused=jnp.where(taken > 0, 0, old.refused + 1),
            curved=old.curved | (solution.damping > jnp.maximum(old.damping, _UNDAMPED)),
            iteration=old.iteration + 1,
        )
        finite = jnp.isfinite(here.costs.sum() + here.defect.sum() + model.hessian.sum() + size)
        in_lanes = tuple(dual.T[..., None] for dual in duals)
        stationarity = jnp.where(solution.exact, stationarity, jnp.inf)
        checked = Checked(plan, in_lanes, measures, stationarity[None], length[None])
        return new._replace(
            status=self._status(new, solved, finite & jnp.isfinite(violation))
        ), checked

    def _status(self, new: Iterate, solved: Array, finite: Array) -> Array:
        spent = new.iteration >= _BUDGET * self._settings.scp_iterations
        conditions = [solved, ~finite, new.blocked >= _PATIENCE, spent | (new.refused >= _REFUSALS)]
        statuses = (
            Status.SOLVED,
            Status.NUMERICAL_FAILURE,
            Status.INFEASIBLE,
            Status.ITERATION_LIMIT,
        )
        return jnp.select(
            conditions, [jnp.int32(status) for status in statuses], jnp.int32(RUNNING)
        )

    def _units(self, old: Iterate, model: Derivatives) -> tuple[Array, Array, Array, Array]:
        """The entries' scales; the cost's change over them, now and at first; its unit at a node.

        A guess is often where the cost is least, and so flat. At first its curvature counts too.
        """
        floor = self._scp.instance.scale[:, 0, 0] * jnp.where(old.iteration < _SETTLING, 1, 0.1)
        scale = jnp.maximum(ranges(old.point.z, self._program.nx), floor)
        size = (abs(model.gradient) * scale).sum()
        pairs = zip(self._program.rows, old.point.values, strict=True)
        size += sum(rows.price(value) for rows, value in pairs)
        first = size + (abs(model.hessian.diagonal(axis1=1, axis2=2)) * scale**2).sum() / 20
        # A length at zero has next to endless curvature, which says nothing of its size.
        first = jnp.minimum(first, size + _change(self._program, old.point, scale))
        first = jnp.where(old.iteration == 0, jnp.where(first > 0, first, 1), old.first_size)
        fading = jnp.maximum(0.3 ** old.iteration.astype(size.dtype), 1e-6)
        return scale, size, first, jnp.maximum(size, first * fading) / len(old.costates)

    def _penalised(
        self,
        old: Iterate,
        model: Derivatives,
        bulges: Sequence[Any],
        scale: Array,
        cost_unit: Array,
    ) -> tuple[list[Penalised], list[Array], list[Array]]:
        """Each constraint as the subproblem takes it, its unit, and its penalty in the merit."""
        constraints, units, mild, z = [], [], [], old.point.z
        for rows, jacobian, value, dual, bulge in zip(
            self._program.rows, model.jacobians, old.point.values, old.duals, bulges, strict=True
        ):
            own = unit(rows, jacobian, value, jnp.broadcast_to(scale, z.shape))
            rho = jnp.minimum(old.rho, _RHO)
            if not rows.smooth and min(rows.term.indices) >= self._program.nx:
                rho = jnp.minimum(10 * old.rho, _CONTROL_RHO)
            if not rows.separate:  # a projection's rounding, times rho, is noise in the multiplier
                rho = jnp.minimum(
                    rho, jnp.maximum(1e-3 * own / (self._eps * rows.length(value)), 100)
                )
            nodes = len(old.costates) if isinstance(rows.term, GoalTerm) else 1
            per_unit = nodes * cost_unit / own**2
            offset = dual / (rho * per_unit)
            if not rows.equality and rows.term.soft is None:
                # Rounding must not leave a large quantity on the wrong side of its bound.
                outward = dual / (rows.length(dual) + 1e-30)
                offset += 2 * self._eps * rows.size(jacobian, abs(z)) * outward
            value = value if bulge is None else value + bulge[..., 0].T
            constraints.append(Penalised(rows, jacobian, value, offset, rho * per_unit))
            units.append(own)
            mild.append(search.MILD * per_unit)
        return constraints, units, mild

    def _unbalanced(
        self, here: Point, model: Derivatives, solution: Solution, constraints: Sequence[Penalised],
        duals: Sequence[Array], metric: Array, scale: Array,
    ) -> Array:  # fmt: skip
        """The Lagrangian's gradient beyond rounding, summed in scaled units.

        The subproblem balances gradient + H step, so H step is what is left of the gradient.
        """
        step = solution.step
        left = abs(sweeps.times(model.hessian, step) + solution.damping * metric * step)
        left -= 4 * self._eps * sweeps.times(abs(model.hessian), abs(here.z))
        for c, dual in zip(constraints, duals, strict=True):
            if not c.rows.separate:
                left -= c.rows.force(None, c.rho * c.noise() * (c.rows.length(dual) > 1e-15))
        nx = self._program.nx
        return (jnp.maximum(left, 0) * scale).at[0, :nx].set(0).at[-1, nx:].set(0).sum()


def _change(program: Program, point: Point, scale: Array) -> Array:
    """How much the cost changes when every entry moves by its scale; infinite if it is NaN."""
    change = abs(program.costs(point.z + scale) - point.costs).sum()
    return jnp.where(change > 0, change, jnp.inf)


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


def _total(parts: Sequence[Array]) -> Any:
    return sum(abs(part).sum() for part in parts)


def _largest(parts: Sequence[Array], units: Sequence[Any]) -> Array:
    return jnp.array(
        [0, *(abs(part / u).max() for part, u in zip(parts, units, strict=True))]
    ).max()
