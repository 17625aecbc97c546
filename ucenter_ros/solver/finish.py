"""What follows SCP: the refinement if it is needed, and the check of RK4's step."""

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import integration, lanes
from ucenter_ros.solver.refinement.attempts import refine
from ucenter_ros.solver.result import Result, Status
from ucenter_ros.solver.scp import SCP, Progress


def finish(scp: SCP, progress: Progress) -> Result:
    """The result of one problem or its scenarios, with the lanes first."""
    if scp.settings.scp_iterations == 1:  # a control loop has no time for either
        return scp.result(progress)
    if scp.refines:
        status = progress.status[0]
        wanted = (status != Status.SOLVED) & (status != Status.INVALID_INPUT)
        progress = lax.cond(wanted, lambda: refine(scp, progress), lambda: progress)
    return scp.result(_step_checked(scp, progress))


def _step_checked(scp: SCP, progress: Progress) -> Progress:
    """A feasible plan is compared with shorter steps. If in doubt, RK4 must also be stable."""
    instance, status = scp.instance, progress.status
    feasible = (status == Status.SOLVED) | (status == Status.FEASIBLE)
    errors = integration.errors(instance, progress.z)

    error = jnp.where(feasible, lanes.largest(errors), jnp.nan)

    def unstable() -> Array:
        return (integration.stiffness(instance, progress.z[:, :2]) > integration.UNSTABLE).any()

    doubtful = (~(error <= integration.DOUBTFUL) & (status != Status.INVALID_INPUT)).any()
    too_long = lax.cond(doubtful, unstable, lambda: jnp.zeros((), bool))
    too_long |= (integration.too_wrong(errors) & feasible).any()
    return progress._replace(
        status=jnp.where(too_long, int(Status.STEP_TOO_LONG), status),
        integration=error,
    )
