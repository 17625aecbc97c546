"""For .ci/aarch64: plan, fly briefly, count the calls of native kernels, and compare results."""

import argparse
import ctypes
import platform
import sys
from pathlib import Path

import jax
import numpy as np

from ucenter_ros import runtime
from ucenter_ros.control.settings import Settings
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.problem_file import read_problems
from ucenter_ros.sim.campaign import Run

PROBLEMS = Path(__file__).parents[1] / "examples/flights.yaml"
SECONDS = 1.5  # of flight
TOLERANCE = 5e-3  # in each state's SI unit: a few times the solver's own
Handler = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)


def count_kernel_calls():
    """A list that grows whenever XLA calls a kernel that is registered from now on."""
    calls, alive, capsule = [], [], jax.ffi.pycapsule

    def counting(handler):
        kernel = ctypes.cast(handler, Handler)
        alive.append(Handler(lambda frame: calls.append(1) or kernel(frame)))
        return capsule(alive[-1])

    jax.ffi.pycapsule = counting
    return calls


def results():
    """Each name and its states, as they come."""
    calls = count_kernel_calls()
    planner, batch = Planner(workers=1), read_problems(PROBLEMS)
    for shape in batch.by_shape(least_slots=3):
        planner.pin(shape)
    calls.clear()  # registering calls a kernel too
    plans = planner.solve(batch, least_slots=3)
    print(f"{len(batch)} plans called native kernels {len(calls)} times", flush=True)
    assert plans.success.all() and calls
    yield "plans", plans.x

    calls.clear()
    flight = Run("crosswind", Settings(), duration=SECONDS).fly()
    print(f"{len(flight.t)} control steps called them {len(calls)} times", flush=True)
    assert len(calls) >= len(flight.t) > 0
    yield "flight", flight.state


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", help="the .npz file to write")
    parser.add_argument("--like", help="an earlier one, with which the results must agree")
    parser.add_argument("--stored", action="store_true", help="both programs must load whole")
    args = parser.parse_args()
    print(f"== {platform.machine()}, Python {platform.python_version()}, JAX {jax.__version__}")
    runtime.prepare("cpu")
    found = {}
    with runtime.count_compilations() as programs:
        for name, states in results():
            found[name] = states
            if args.like:
                difference = np.abs(states - np.load(args.like)[name]).max()
                print(f"{name}: states differ by at most {difference:.1e}", flush=True)
                assert difference <= TOLERANCE
    np.savez(args.out, **found)
    print(f"{programs.from_cache} of {programs.count} programs came from the cache")
    return 0 if not args.stored or programs.from_cache == programs.count == 2 else 1


if __name__ == "__main__":
    sys.exit(main())
