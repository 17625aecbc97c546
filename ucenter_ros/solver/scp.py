"""The outer loop: linearise, solve the subproblem, verify the step, accept it or shrink."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.errors import InputError
from ucenter_ros.solver import lanes, subproblem, trust, verify
from ucenter_ros.solver.guess import guess
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.result import History, Residuals, Result, Status, WarmStart
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.subproblem import Coupling
from ucenter_ros.solver.terms import SetTerm, terms
from ucenter_ros.solver.verify import Measures

RUNNING = -1

_CALM = 2  # iterations in which the guess is left behind, and which say little of progress
_PROGRESS, _PATIENCE = 0.9, 8  # a stall: the error not down to this share in so many iterations
_TIRING = 10  # iterations after which twice the change in cost counts as settled


class Progress(NamedTuple):
    """One attempt's state. Every array has the lanes last."""

    z: Array
    duals: tuple[Array, ...]
    bulges: tuple[Any, ...]
    measures: Measures
    primal: Array
    dual: Array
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

        self.instance, self.coupling = instance, coupling
        self.settings = jax.tree.map(cast, settings)
        self.terms = terms(instance)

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
        history = History(unknown, unknown, unknown, unknown, Residuals(*[unknown] * 6))
        pairs = zip(self.terms, duals, strict=False)
        status = jnp.where(self._worst(self._invalid(z)), Status.INVALID_INPUT, RUNNING)
        return Progress(
            z=z,
            duals=duals,
            bulges=tuple(jnp.zeros_like(d) if verify.sampled(term) else None for term, d in pairs),
            measures=Measures(*[each(jnp.inf)] * len(Measures._fields)),
            primal=each(jnp.inf),
            dual=each(jnp.inf),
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
        solution, gain, slope, cost_scale = subproblem.propose(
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
        defects = self._worst(measures.scaled_defect), self._worst(old.measures.scaled_defect)
        accepted = finite & trust.acceptable(*defects)
        if settings.scp_iterations == 1:
            # A control loop has no second try, and need not pay for measures that it does not read.
            accepted = ~self._worst(~jnp.isfinite(lanes.summed(z) + solution.dual))

        step, calm = step / instance.scale, old.iteration >= _CALM
        undone = -self._dot(step, old.step) / (self._dot(old.step, old.step) + 1e-30)
        curvature = 2 * self._mean(gain / cost_scale) / (self._dot(step, step) + 1e-30)
        damping = trust.next_damping(old.damping, settings.damping, undone * calm, curvature)
        improved = accepted & (error < _PROGRESS * old.best)

        stepped = old._replace(
            z=z, duals=solution.duals, bulges=bulges, measures=measures, primal=solution.primal,
            dual=solution.dual, step=step,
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
        settled = self._settled(old.iteration, worth, measures.cost, cost_scale)
        status = self._status(new, accepted & (error <= 1), settled, finite)
        status = jnp.where(old.status == RUNNING, status, old.status).astype(old.status.dtype)
        return new._replace(status=status, history=_recorded(new, length, rho))

    def wants_retry(self, progress: Progress) -> Array:
        """The lanes whose attempt has failed, and which have another."""
        failed = (progress.status > Status.SOLVED) & (progress.status != Status.INVALID_INPUT)
        return failed & (progress.attempt + 1 < self.settings.attempts)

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
        """The public form of the lanes' state, with the lanes first."""
        nx, z = self.instance.nx, progress.z
        result = Result(
            x=z[:nx].swapaxes(0, 1),
            u=z[nx:, :-1].swapaxes(0, 1),
            cost=progress.measures.cost,
            status=progress.status,
            iterations=progress.earlier + progress.iteration,
            residuals=_residuals(progress),
            duals=tuple(dual.swapaxes(0, 1) for dual in progress.duals),
            history=progress.history,
        )
        return jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), result)

    def _settled(self, iteration: Array, worth: Array, cost: Array, cost_scale: Array) -> Array:
        """Whether the step was worth only a small share of the cost."""
        allowed = self.settings.optimality * (1 + (iteration / _TIRING) ** 2)
        return worth <= allowed * self._mean(abs(cost) + 1e-3 * cost_scale)

    def _status(self, new: Progress, feasible: Array, settled: Array, finite: Array) -> Array:
        settings = self.settings
        spent = new.iteration >= settings.scp_iterations
        stuck = new.stalled >= _PATIENCE
        ended = spent | ((feasible & settled) | stuck if settings.early_exit else False)
        conditions = [~ended, feasible & settled, ~finite, stuck]
        statuses = [RUNNING, Status.SOLVED, Status.NUMERICAL_FAILURE, Status.INFEASIBLE]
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
        problem = self.instance.problem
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
        return self.instance.join(warm.x, warm.u), duals or blank

    def _invalid(self, z: Array) -> Array:
        wrong = ~jnp.isfinite(lanes.summed(z)) | (lanes.largest(-self.instance.scale) >= 0)
        for leaf in jax.tree.leaves(self.instance.params):
            if jnp.issubdtype(leaf.dtype, jnp.floating):
                wrong |= jnp.isnan(leaf).reshape(-1, leaf.shape[-1]).any(axis=0)
        for term in self.terms:
            if isinstance(term, SetTerm):
                wrong |= term.empty()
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
    return Residuals(m.defect, m.boundary, m.violation, m.between, progress.primal, progress.dual)


def _recorded(new: Progress, length: Array, rho: Array) -> History | None:
    if new.history is None:
        return None
    row = History(new.measures.cost, new.measures.mean_defect, length, rho, _residuals(new))
    now = jnp.arange(len(new.history.cost))[:, None] == new.iteration - 1
    return lanes.choose(now, row, new.history)
