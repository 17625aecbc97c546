"""What follows SCP: the refinement if it is needed, and the check of RK4's step."""

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import integration, lanes
from ucenter_ros.solver.job import Job
from ucenter_ros.solver.refinement.attempts import refine
from ucenter_ros.solver.result import Result, Status
from ucenter_ros.solver.scp import SCP, Progress


def finish(job: Job, progress: Progress) -> Result:
    """The result of one problem or its scenarios, with the lanes last."""
    if job.settings.refines and job.coupling is None:
        status, ended = progress.status[0], progress
        wanted = (status != Status.SOLVED) & (status != Status.INVALID_INPUT)
        progress = lax.cond(
            wanted, lambda: job.kernel(lambda scp: refine(scp, ended)), lambda: ended
        )
    return job.kernel(lambda scp: scp.result(_step_checked(scp, progress)))


def plainly(scp: SCP, progress: Progress) -> tuple[Array, Result]:
    """The lanes that `finish` would not change, and their results."""
    if scp.settings.scp_iterations == 1:  # a control loop has no time for either
        return jnp.ones_like(progress.warm), scp.result(progress)
    error = lanes.largest(integration.errors(scp.instance, progress.z))
    plain = (progress.status == Status.SOLVED) & (error <= integration.DOUBTFUL)
    return plain, scp.result(progress._replace(integration=error))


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
