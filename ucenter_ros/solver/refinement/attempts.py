"""The refinement from one start after another, keeping the best plan.

The first start is where SCP ended, and the others are the guesses. A problem that has shown itself
not to be convex may have several minima, so there it goes on until two starts agree on the best.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes, verify
from ucenter_ros.solver.guess import bowed, guess
from ucenter_ros.solver.refinement.newton import Checked, Iterate, Newton
from ucenter_ros.solver.result import Status
from ucenter_ros.solver.scp import RUNNING, SCP, Progress, recorded

_AGREE = 5e-3  # of the cost
_NEAR = 10  # tolerances, within which SCP's plan is good enough for its multipliers to count


class _Search(NamedTuple):
    best: Progress
    start: Array  # its number
    last_guess: Array
    curved: Array
    sure: Array


def refine(scp: SCP, progress: Progress) -> Progress:
    """The end of SCP in one lane, taken further. Its iterations and history go on."""
    instance, newton = scp.instance, Newton(scp)
    starts = scp.settings.attempts + (scp.settings.attempts > 1)

    def attempt(old: _Search) -> _Search:
        number, first = jnp.maximum(old.start - 1, 0)[None], old.start == 0
        own = guess(instance, number)
        repeated = (old.start > 1) & (own == old.last_guess).all()
        z = jnp.where(first, progress.z, jnp.where(repeated, bowed(instance, own, number), own))
        z = verify.bound_controls(instance, scp.terms, z)
        near = first & (progress.measures.error[0] <= _NEAR)

        def iterate(loop: tuple[Iterate, Progress]) -> tuple[Iterate, Progress]:
            new, checked = newton.iterate(loop[0])
            return new, _kept(loop[1], new, checked)

        last, best = lax.while_loop(
            lambda loop: loop[0].status == RUNNING,
            iterate,
            (newton.begin(z, progress.duals, near), old.best),
        )
        cost, earlier = best.measures.cost[0], old.best.measures.cost[0]
        repeats = abs(last.cost - earlier) <= _AGREE * abs(cost)
        repeats &= (old.best.status[0] == Status.SOLVED) & (last.status == Status.SOLVED)
        curved = old.curved | last.curved
        sure = (best.status[0] == Status.SOLVED) & (repeats | ~curved | progress.warm[0])
        return _Search(best, old.start + 1, own, curved, sure)

    no = jnp.zeros((), bool)
    first = _Search(progress, jnp.int32(0), progress.z, no, no)
    best = lax.while_loop(lambda now: ~now.sure & (now.start < starts), attempt, first).best
    if best.history is None:
        return best
    nothing = jnp.zeros_like(best.primal)
    return best._replace(history=recorded(best, best.iteration, nothing, nothing))


def _kept(best: Progress, new: Iterate, checked: Checked) -> Progress:
    """The better of the best so far and the plan just checked."""
    feasible = (checked.measures.error <= 1) & jnp.isfinite(checked.measures.cost)
    status = jnp.where(feasible & (new.status != Status.SOLVED), int(Status.FEASIBLE), new.status)
    zero = jnp.zeros_like(best.primal)
    candidate = best._replace(
        z=checked.z,
        duals=(*checked.duals, *best.duals[len(checked.duals) :]),
        measures=checked.measures,
        primal=zero,
        dual=zero,
        stationarity=checked.stationarity,
        status=status.astype(best.status.dtype),
    )
    (rank, value), (best_rank, best_value) = _standing(candidate), _standing(best)
    better = (rank < best_rank) | ((rank == best_rank) & (value < best_value))
    count = best.iteration + 1
    history = recorded(candidate, count, checked.length, new.rho[None])
    return lanes.choose(better, candidate, best)._replace(iteration=count, history=history)


def _standing(progress: Progress) -> tuple[Array, Array]:
    """Less is better: first the status, then the cost, or for a failure the error."""
    order = [
        Status.SOLVED, Status.FEASIBLE, Status.INFEASIBLE, Status.ITERATION_LIMIT,
        Status.NUMERICAL_FAILURE,
    ]  # fmt: skip
    rank = jnp.select(
        [progress.status == status for status in order], range(len(order)), len(order)
    )
    return rank, jnp.where(rank < 2, progress.measures.cost, progress.measures.error)
