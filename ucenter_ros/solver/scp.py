"""The outer loop: linearise, solve the subproblem, verify the step, accept it or shrink."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.errors import InputError
from ucenter_ros.solver import lanes, scales, subproblem, trust, verify
from ucenter_ros.solver.guess import guess
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.result import History, Residuals, Result, Status, WarmStart
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.subproblem import Coupling
from ucenter_ros.solver.terms import terms
from ucenter_ros.solver.verify import Measures

RUNNING = -1

_CALM = 2  # iterations in which the guess is left behind, and which say little of progress
_PROGRESS, _PATIENCE = 0.9, 8  # a stall: the error not down to this share in so many iterations
STATIONARY = 1e-3  # the default of `Settings.stationarity`
_STATIONARY_UNREFINED = 0.05  # and where ADMM's inexact steps must reach it alone
_FLAT = 0.1  # the loosest stationarity along a step on which the cost hardly curves
_OWN_CURVATURE = 0.8  # the cost's share of the curvature, from which a looser one holds in full
_NEARLY = 3  # times the stationarity asked for, from which SCP goes on rather than hand over


class Progress(NamedTuple):
    """One attempt's state. Every array has the lanes last."""

    z: Array
    duals: tuple[Array, ...]
    bulges: tuple[Any, ...]
    measures: Measures
    primal: Array
    dual: Array
    stationarity: Array
    integration: Array
    step: Array  # the last one accepted, in scaled units
    radius: Array
    damping: Array
    best: Array  # the least error so far
    stalled: Array  # iterations since that fell by much
    iteration: Array
    attempt: Array
    warm: Array  # whether it began from a warm start
    earlier: Array  # iterations of earlier attempts
    status: Array
    history: History | None


class SCP:
    """The algorithm, for the lanes of one instance."""

    def __init__(
        self, instance: Instance, settings: Settings, coupling: Coupling | None = None
    ) -> None:
        def cast(number: Any) -> Array:
            return jnp.asarray(number, instance.dtype)

        # A control loop cannot pay for finding scales at every step, nor have them change.
        if settings.scp_iterations > 1:
            scale = scales.found(instance)
            instance = instance.with_scale(coupling.mean(scale) if coupling else scale)
        self.instance, self.coupling = instance, coupling
        # A count that is known now stays so, and gives its loop a fixed number of turns.
        count = settings.admm_iterations
        self.settings = replace(jax.tree.map(cast, settings), admm_iterations=count)
        self.terms = terms(instance)
        self.refines = settings.refines and coupling is None
        usual = STATIONARY if self.refines else _STATIONARY_UNREFINED
        self.stationary = usual if settings.stationarity is None else self.settings.stationarity

    def begin(self, attempt: Array, earlier: Array, warm: WarmStart | None = None) -> Progress:
        """The state before an attempt's first iteration. Only attempt 0 uses the warm start."""
        instance, settings = self.instance, self.settings
        duals = subproblem.blank_duals(instance, self.terms, settings, self.coupling)
        if warm is None:
            z = guess(instance, attempt)
        elif settings.attempts == 1:
            z, duals = self._unpack(warm, duals)
        else:
            cold = guess(instance, attempt), duals
            z, duals = lanes.choose(attempt == 0, self._unpack(warm, duals), cold)
        z = verify.bound_controls(instance, self.terms, z)

        def each(value: Any) -> Array:
            return jnp.full(instance.lanes, value, instance.dtype)

        unknown = jnp.full((settings.scp_iterations, instance.lanes), jnp.nan, instance.dtype)
        history = History(unknown, unknown, unknown, unknown, Residuals(*[unknown] * 8))
        pairs = zip(self.terms, duals, strict=False)
        status = jnp.where(self._worst(self._invalid(z)), Status.INVALID_INPUT, RUNNING)
        return Progress(
            z=z,
            duals=duals,
            bulges=tuple(None if t.between is None else jnp.zeros_like(d) for t, d in pairs),
            measures=Measures(*[each(jnp.inf)] * len(Measures._fields)),
            primal=each(jnp.inf),
            dual=each(jnp.inf),
            stationarity=each(jnp.inf),
            integration=each(jnp.nan),
            step=jnp.zeros_like(z),
            radius=each(settings.trust_radius),
            damping=each(settings.damping),
            best=each(jnp.inf),
            stalled=jnp.zeros_like(attempt),
            iteration=jnp.zeros_like(attempt),
            attempt=attempt,
            warm=(attempt == 0) & (warm is not None),
            earlier=earlier,
            status=status.astype(attempt.dtype),
            history=history if settings.history else None,
        )

    def iterate(self, old: Progress) -> Progress:
        """One SCP iteration in every lane, whatever its status."""
        instance, settings = self.instance, self.settings
        rho = self._rho(old.iteration)
        solution, gain, slope, cost_scale, unbalanced, pull, weakest, damped = subproblem.propose(
            instance, self.terms, settings, self.coupling,
            old.z, old.duals, old.bulges, rho, old.damping, old.radius,
        )  # fmt: skip
        length = self._worst(lanes.largest(abs(solution.step) / instance.scale))
        step = solution.step * jnp.minimum(1, old.radius / length)
        length = jnp.minimum(length, old.radius)
        z = self._applicable(old.z + step)
        measures, bulges = verify.measure(instance, self.terms, settings, z)

        error = self._worst(measures.error)
        finite = ~self._worst(~jnp.isfinite(error + measures.cost + solution.dual))
        accepted = finite & trust.acceptable(*jax.tree.map(self._worst, (measures, old.measures)))
        if settings.scp_iterations == 1:
            # A control loop has no second try, and need not pay for measures that it does not read.
            accepted = ~self._worst(~jnp.isfinite(lanes.summed(z) + solution.dual))

        step, calm = step / instance.scale, old.iteration >= _CALM
        undone = -self._dot(step, old.step) / (self._dot(old.step, old.step) + 1e-30)
        curvature = 2 * self._mean(gain / cost_scale) / (self._dot(step, step) + 1e-30)
        damping = trust.next_damping(old.damping, settings.damping, undone * calm, curvature)
        improved = accepted & (error < _PROGRESS * old.best)
        # Where the least cost is zero, so is its gradient.
        stake = verify.at_stake(measures.cost, pull) + 1e-4 * cost_scale
        stationarity = self._mean(unbalanced) / self._mean(stake)

        stepped = old._replace(
            z=z, duals=solution.duals, bulges=bulges, measures=measures, primal=solution.primal,
            dual=solution.dual, stationarity=stationarity, step=step,
        )  # fmt: skip
        new = lanes.choose(accepted, stepped, old)._replace(
            radius=trust.next_radius(old.radius, length, accepted),
            damping=damping,
            best=jnp.where(improved & calm, error, old.best),
            stalled=jnp.where(improved | (error <= 1), 0, old.stalled + 1),
            iteration=old.iteration + 1,
        )
        # The cost before the first step counts as infinite, so a guess cannot settle at once.
        # A warm start may, and so may the only step there is: their slope tells the change.
        by_slope = (old.iteration == 0) & (old.warm | (settings.scp_iterations == 1))
        change = jnp.where(by_slope, slope, measures.cost - old.measures.cost)
        worth = self._mean(jnp.maximum(gain, abs(change)))
        worth *= trust.held_back(old.damping, settings.damping, undone, curvature)
        settled = worth <= settings.optimality * self._mean(abs(measures.cost) + 1e-3 * cost_scale)
        stationary = self._bar(self._mean(weakest), self._mean(damped) / (self._mean(gain) + 1e-30))
        status = self._status(new, accepted & settled, stationary, finite)
        status = jnp.where(old.status == RUNNING, status, old.status).astype(old.status.dtype)
        return new._replace(status=status, history=recorded(new, new.iteration, length, rho))

    def wants_retry(self, progress: Progress) -> Array:
        """The lanes whose attempt has failed, and which have another."""
        status, settings = progress.status, self.settings
        failed = (status == Status.ITERATION_LIMIT) | (status == Status.NUMERICAL_FAILURE)
        return failed & (progress.attempt + 1 < settings.attempts) & ~self._due(progress)

    def run(self, warm: WarmStart | None) -> Progress:
        """Solve lanes that start and end together: one problem, or its scenarios."""
        zero = jnp.zeros(self.instance.lanes, jnp.int32)

        def attempt(number: Array, earlier: Array) -> Progress:
            first = self.begin(number, earlier, warm)
            if self.settings.scp_iterations == 1:
                return self.iterate(first)
            return lax.while_loop(lambda now: now.status[0] == RUNNING, self.iterate, first)

        if self.settings.attempts == 1:
            return attempt(zero, zero)
        shapes = jax.eval_shape(self.begin, zero, zero, warm)
        blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
        return lax.while_loop(
            lambda last: self.wants_retry(last)[0],
            lambda last: attempt(last.attempt + 1, last.earlier + last.iteration),
            blank._replace(attempt=zero - 1, status=zero + Status.ITERATION_LIMIT),
        )

    def result(self, progress: Progress) -> Result:
        """The public form of the lanes' state, with the lanes last."""
        x, u, duration = self.instance.plan(progress.z)
        return Result(
            x=x,
            u=u,
            cost=progress.measures.cost,
            status=progress.status,
            iterations=progress.earlier + progress.iteration,
            residuals=_residuals(progress),
            duals=tuple(dual.swapaxes(0, 1) for dual in progress.duals),
            history=progress.history,
            duration=duration,
        )

    def _due(self, progress: Progress) -> Array:
        """The lanes whose turn it is for the refinement."""
        spent = progress.earlier + progress.iteration >= (self.settings.refine_after or 0)
        return spent & self.refines

    def _bar(self, weakest: Array, damped: Array) -> Array:
        """The stationarity to ask for, when the share `damped` of the step's gain is the damping's.

        The gradient bounds the loss to first order. A loose bar relies on the cost's curvature to
        make the true loss far smaller, so it holds only where that, and not damping, ends the step.
        """
        curved = self.stationary * jnp.minimum((1 - damped) / _OWN_CURVATURE, 1)
        bar = jnp.maximum(curved, jnp.minimum(self.stationary, _FLAT))
        # Where damping outweighs the cost of a control, small steps prove little.
        return jnp.where(weakest >= self.settings.damping, bar, jnp.minimum(bar, STATIONARY))

    def _status(self, new: Progress, settled: Array, stationary: Array, finite: Array) -> Array:
        settings, error = self.settings, self._worst(new.measures.error)
        done = settled & (error <= 1)
        solved = done & (new.stationarity <= stationary)
        ended = (new.iteration >= settings.scp_iterations) | self._due(new)
        if settings.early_exit:
            far = new.stationarity > _NEARLY * stationary
            ended |= solved | (new.stalled >= _PATIENCE) | (done & far & self.refines)
        conditions = [~ended, solved, error <= 1, ~finite]
        statuses = [RUNNING, Status.SOLVED, Status.FEASIBLE, Status.NUMERICAL_FAILURE]
        return jnp.select(conditions, [int(s) for s in statuses], int(Status.ITERATION_LIMIT))

    def _rho(self, iteration: Array) -> Array:
        """The geometric schedule, from `rho` to `rho_final` over `rho_steps` iterations."""
        settings = self.settings
        part = jnp.minimum(iteration.astype(self.instance.dtype) / settings.rho_steps, 1)
        return settings.rho * (settings.rho_final / settings.rho) ** part

    def _applicable(self, z: Array) -> Array:
        """z with controls that can be applied: agreed between the scenarios, and within bounds."""
        if self.coupling:
            shared = (slice(self.instance.nx, None), slice(self.coupling.steps))
            z = z.at[shared].set(self.coupling.mean(z[shared]))
        return verify.bound_controls(self.instance, self.terms, z)

    def _unpack(self, warm: WarmStart, blank: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        problem = self.instance.stated
        expected: list[tuple[int, ...]]
        expected = [(problem.horizon + 1, problem.states), (problem.horizon, problem.controls)]
        expected += [dual.shape[1::-1] for dual in blank] if warm.duals else []
        found = [part.shape[:-1] for part in (warm.x, warm.u, *warm.duals)]
        if found != expected:
            raise InputError(
                f"the warm start's x, u and duals have shapes {found}, not {expected}; "
                "from another problem or method, pass WarmStart(x, u)"
            )
        duals = tuple(dual.swapaxes(0, 1).astype(self.instance.dtype) for dual in warm.duals)
        return self.instance.point(warm.x, warm.u, warm.duration), duals or blank

    def _invalid(self, z: Array) -> Array:
        wrong = ~jnp.isfinite(lanes.summed(z)) | (lanes.largest(-self.instance.scale) >= 0)
        for leaf in jax.tree.leaves(self.instance.params):
            if jnp.issubdtype(leaf.dtype, jnp.floating):
                wrong |= jnp.isnan(leaf).reshape(-1, leaf.shape[-1]).any(axis=0)
        for term in self.terms:
            wrong |= term.senseless().any(axis=(0, 1))
        return wrong

    # Scenarios take every decision together.

    def _worst(self, values: Array) -> Array:
        return jnp.full_like(values, values.max()) if self.coupling else values

    def _dot(self, a: Array, b: Array) -> Array:
        return self._mean(lanes.summed(a * b))

    def _mean(self, values: Array) -> Array:
        return self.coupling.mean(values) if self.coupling else values


def _residuals(progress: Progress) -> Residuals:
    m = progress.measures
    errors = m.defect, m.boundary, m.violation, m.between, progress.primal, progress.dual
    return Residuals(*errors, progress.stationarity, progress.integration)


def recorded(new: Progress, count: Array, length: Array, rho: Array) -> History | None:
    """The history with this state as its entry number `count`, or as its last if it is full."""
    if new.history is None:
        return None
    row = History(new.measures.cost, new.measures.mean_defect, length, rho, _residuals(new))
    now = (
        jnp.arange(len(new.history.cost))[:, None] == jnp.minimum(count, len(new.history.cost)) - 1
    )
    return lanes.choose(now, row, new.history)
