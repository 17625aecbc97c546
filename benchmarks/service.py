"""The planner's service over DDS: against `ucenter plan`, and beside a flight.

python benchmarks/service.py batches [PROBLEMS.json ...]   (default: 1000 cases of each model)
python benchmarks/service.py flight
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ucenter_ros import loopback, runtime
from ucenter_ros.control.settings import Settings
from ucenter_ros.nodes.client import PlannerClient
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.nodes.demo.trial import Trial
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.problem_file import parse_problems
from ucenter_ros.sim.settings import SimSettings

sys.path.append(str(Path(__file__).parents[1] / "test"))
import judge
from planning_support import client_arguments

REPEATS = 5


def start_planner(ros, parameters):
    remote = ros.start("planner", {"autostart": True, **parameters})
    remote.wait_for("active")
    return remote, f"{ros.get_namespace()}/ucenter_planner"


def compare(client, problems, folder):
    """Print one file's scores and times; return whether the service kept up with the command."""
    path, out = folder / "problems.json", folder / "plans.npz"
    path.write_text(json.dumps(problems))
    command = [sys.executable, "-m", "ucenter_ros.cli.main", "plan", path, "--out", out]
    subprocess.run(command, capture_output=True)
    written = np.load(out)

    planner, batch, arguments = Planner(), parse_problems(problems), client_arguments(problems)
    bare, calls, inside = [], [], []
    for _ in range(REPEATS):
        bare.append(planner.solve(batch).solve_seconds)
        began = time.perf_counter()
        served = client.plan(**arguments)
        calls.append(time.perf_counter() - began)
        inside.append(served.solve_seconds)
    same = np.array_equal(served.x, written["x"], equal_nan=True)
    bare, calls, inside = np.median([bare, calls, inside], axis=1)
    print(f"{problems['model']}, {len(batch)} cases; identical plans: {same}")
    print("  ucenter plan:", judge.score(problems, written["x"], written["u"], written["success"]))
    print("  service:     ", judge.score(problems, served.x, served.u, served.success))
    print(
        f"  median of {REPEATS}: call {calls:.3f} s, bare solve {bare:.3f} s, {calls / bare:.2f}x"
    )
    print(f"  the call over the solve inside it: {calls / inside:.2f}x")
    return same and calls <= 1.3 * bare


def batches(ros, folder, files):
    runtime.prepare()
    sets = [json.loads(file.read_text()) for file in files]
    sets = sets or [judge.make(model, 1000, 1) for model in ("quadrotor", "mars")]
    os.environ["JAX_LOG_COMPILES"] = "1"
    remote, name = start_planner(ros, {})
    at_configure = remote.log.count("Compiling")
    with PlannerClient(name) as client:
        passed = [compare(client, problems, folder) for problems in sets]
        for problems in sets:
            for count in (1, 7, 100):
                client.plan(**client_arguments(problems | {"cases": problems["cases"][:count]}))
    later = remote.log.count("Compiling") - at_configure
    print(f"compilations: {at_configure} at configure, {later} for these and 1, 7 and 100 cases")
    return all(passed) and at_configure and not later


def load(name, stop):
    """Call back to back until told to stop; return the plans per second."""
    arguments = client_arguments(judge.make("quadrotor", 1000, 1))
    with PlannerClient(name) as client:
        began, count = time.perf_counter(), 0
        while not stop.is_set():
            count += len(client.plan(**arguments).status)
        return count / (time.perf_counter() - began)


def flight(folder, loaded):
    stop = threading.Event()
    with harness(folder) as ros, ThreadPoolExecutor(2) as threads:
        name = start_planner(ros, {})[1] if loaded else None
        trial = Trial(ros, SimSettings("crosswind"), Settings())
        # Two clients, so that one request is always waiting.
        loads = [threads.submit(load, name, stop) for _ in range(2 * loaded)]
        try:
            ros.pause(3.0)
            outcome = trial.fly()
        finally:
            stop.set()
        rate = sum(future.result() for future in loads)
    clearance, arrival = outcome.flight.least_clearance, outcome.flight.settled()
    latency = np.percentile(outcome.latency, 99) * 1e3
    print(
        f"| {rate:.0f} | {outcome.command_rate:.1f} | {latency:.1f}"
        f" | {clearance:.2f} | {'never' if arrival is None else f'{arrival:.1f}'} |",
        flush=True,
    )
    return clearance >= 0.3 and arrival is not None and arrival <= 8


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("batches", "flight"))
    parser.add_argument("files", nargs="*", type=Path)
    args = parser.parse_args()
    loopback.confine()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if args.what == "batches":
            with harness(folder) as ros:
                return 0 if batches(ros, folder, args.files) else 1
        print("| plans/s | commands/s | latency, 99% (ms) | clearance (m) | at the goal from (s) |")
        print("|---|---|---|---|---|")
        return 0 if all([flight(folder, loaded) for loaded in (False, True)]) else 1


if __name__ == "__main__":
    sys.exit(main())
