"""The refinement from one start after another, keeping the best plan.

The first two starts are where SCP ended and the first guess; SCP's end goes first if it is nearly
feasible. A problem that has shown itself not to be convex may have several minima, and takes both.
The further guesses are for a problem that still has no feasible plan.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes, verify
from ucenter_ros.solver.guess import bowed, guess
from ucenter_ros.solver.refinement.newton import Checked, Iterate, Newton
from ucenter_ros.solver.result import Status
from ucenter_ros.solver.scp import RUNNING, SCP, Progress, recorded

_NEAR = 30  # tolerances, within which SCP's plan is good enough for its multipliers to count


class _Search(NamedTuple):
    best: Progress
    start: Array  # its number
    last_guess: Array
    sure: Array


def refine(scp: SCP, progress: Progress) -> Progress:
    """The end of SCP in one lane, taken further. Its iterations and history go on."""
    instance, newton = scp.instance, Newton(scp)
    starts = scp.settings.attempts + (scp.settings.attempts > 1)
    good = progress.measures.error[0] <= _NEAR
    continued = jnp.where(good | progress.warm[0], 0, 1)  # the start that goes on from SCP
    swung = progress.damping[0] > scp.settings.damping  # SCP met curvature that it lacks

    def attempt(old: _Search) -> _Search:
        number = jnp.maximum(old.start - 1, 0)[None]
        own = guess(instance, number)
        repeated = (old.start > 1) & (own == old.last_guess).all()
        z = jnp.where(repeated, bowed(instance, own, number), own)
        z = jnp.where(old.start == continued, progress.z, z)
        z = verify.bound_controls(instance, scp.terms, z)
        near = good & (old.start == continued)

        def iterate(loop: tuple[Iterate, Progress]) -> tuple[Iterate, Progress]:
            new, checked = newton.iterate(loop[0])
            return new, _kept(loop[1], new, checked)

        last, best = lax.while_loop(
            lambda loop: loop[0].status == RUNNING,
            iterate,
            (newton.begin(z, progress.duals, near), old.best),
        )
        solved = best.status[0] == Status.SOLVED
        sure = solved & (~(last.curved | swung) | progress.warm[0])
        sure |= (old.start > 0) & (solved | (best.status[0] == Status.FEASIBLE))
        return _Search(best, old.start + 1, own, sure)

    first = _Search(progress, jnp.int32(0), progress.z, jnp.zeros((), bool))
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
