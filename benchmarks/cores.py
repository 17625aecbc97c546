"""What a second core gives a batch, beside what it gives two separate processes.

python benchmarks/cores.py

The layouts take turns after every batch, so that a machine whose speed drifts treats them alike.
"""

import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np

from ucenter_ros import runtime
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.random_cases import random_batch

ROUNDS, CASES, TARGET = 40, 1000, 1.6


def serve():
    """For each line read, solve the batch and print the plans a second."""
    runtime.prepare("cpu")
    batch, planner = random_batch("quadrotor", CASES), Planner("riccati")
    for _ in sys.stdin:
        print(CASES / planner.solve(batch).solve_seconds, flush=True)


def start(*cores):
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([*pinned, sys.executable, __file__, "serve"], **pipes)


def rate(*servers):
    for server in servers:
        server.stdin.write("\n")
    return sum(float(server.stdout.readline()) for server in servers)


def main():
    cores = sorted(os.sched_getaffinity(0))[-2:]
    if len(cores) < 2:
        return "this needs two cores"
    with ExitStack() as stack:
        a, b, both = (stack.enter_context(start(*some)) for some in (cores[:1], cores[1:], cores))
        rounds = [(rate(a), rate(both), rate(a, b), rate(b)) for _ in range(ROUNDS + 1)]
    first, ours, separate, second = np.array(rounds[1:]).T  # the first round compiles
    one = (first + second) / 2
    for name, rates in (("one batch on two cores", ours), ("two processes", separate)):
        low, median, high = np.percentile(rates / one, [10, 50, 90])
        print(f"{name}: {median:.2f} times one core; {low:.2f} to {high:.2f} in 80% of rounds")
    return 0 if np.median(ours / one) >= TARGET else 1


if __name__ == "__main__":
    sys.exit(serve() if sys.argv[1:] == ["serve"] else main())
