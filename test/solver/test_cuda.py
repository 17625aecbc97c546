"""What a GPU would be given. Lowering for CUDA needs no GPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dependence import chain
from jax import export

from ucenter_ros.models import quadrotor
from ucenter_ros.mpc import program
from ucenter_ros.mpc.settings import MPCSettings
from ucenter_ros.planning.planner import solver_params
from ucenter_ros.planning.random_cases import random_batch
from ucenter_ros.solver import solve_batch


def faults_in(text):
    """Calls to the host or a library, and matrix products that TF32 would be allowed for."""
    pattern = r"stablehlo\.(?:custom_call|dot|convolution|infeed|outfeed|send|recv).*"
    return [line for line in re.findall(pattern, text) if "HIGHEST" not in line]


def for_cuda(function, *arguments):
    with jax.default_matmul_precision("default"):  # as for a user of the bare library
        return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def objections(function, *arguments):
    return faults_in(for_cuda(function, *arguments))


def test_the_check_finds_both_faults():
    assert objections(lambda a: a @ a, np.eye(3))
    with pytest.raises(ValueError, match="cuda"):  # JAX will not lower a callback without the GPU
        objections(lambda a: jax.pure_callback(np.sin, a, a), jnp.ones(3))
    assert not objections(lambda a: jnp.dot(a, a, precision="highest"), np.eye(3))


@pytest.mark.parametrize("method", ["riccati", "consensus"])
def test_the_batch_solve(method):
    batch = random_batch("quadrotor", 8)
    params, _ = solver_params(batch, *batch.by_shape())

    def solve(params):
        return solve_batch(quadrotor.problem(), params, quadrotor.settings(method))

    with jax.default_matmul_precision("default"):
        exported = export.export(jax.jit(solve), platforms=["cuda"])(params)
    assert exported.platforms == ("cuda",) and faults_in(exported.mlir_module()) == []


def test_the_control_step_has_no_loop_for_the_host_to_decide():
    function, arguments = program.packed_step(MPCSettings(method="consensus"))
    text = for_cuda(function, *arguments)
    assert faults_in(text) == [] and "stablehlo.while" not in text


def test_the_chain_of_dependent_operations():
    """With the horizon it does not grow for `consensus`, and as its logarithm for `riccati`."""
    assert chain("consensus", 10) == chain("consensus", 400)
    short, middle, long = (chain("riccati", horizon) for horizon in (10, 40, 160))
    assert 0 < long - middle == middle - short
