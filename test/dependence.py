"""The longest chain of dependent operations in one SCP iteration, as it is traced for a GPU.

An operation on whole arrays counts as one, a sum over the nodes too. A loop counts at each turn.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from ucenter_ros.models import quadrotor
from ucenter_ros.planning.planner import solver_params
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.solver.job import Job


def chain(method, horizon):
    cases = random_batch("quadrotor", 2, horizon=horizon)
    params = jax.tree.map(
        lambda a: np.moveaxis(a, 0, -1), solver_params(cases, *cases.by_shape())[0]
    )

    def iteration(params):
        job = Job(quadrotor.problem(horizon), params, 2, quadrotor.settings(method).resolved())
        scp, zero = job.scp(), jnp.zeros(2, jnp.int32)
        return scp.iterate(scp.begin(zero, zero))

    return length(jax.make_jaxpr(iteration)(params))


def length(program):
    jaxpr, depths = getattr(program, "jaxpr", program), {}
    for equation in jaxpr.eqns:
        before = [depths.get(atom, 0) for atom in equation.invars if not isinstance(atom, Literal)]
        depths.update(dict.fromkeys(equation.outvars, max(before, default=0) + _own(equation)))
    return max(depths.values(), default=0)


def _own(equation):
    name, params = equation.primitive.name, equation.params
    assert name != "while", "a loop of unknown length has no count"
    if name == "scan":
        return params["length"] * length(params["jaxpr"])
    if name == "cond":  # of `lax.platform_dependent`, the last branch is the GPU's
        branches = params["branches"]
        return max(map(length, branches[-1:] if params.get("branches_platforms") else branches))
    return length(params["jaxpr"]) if name in ("jit", "pjit") else 1
