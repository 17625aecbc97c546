"""beside.py [FILE.py]...: a table of cost and CPU time, beside IPOPT and Fatrop. Needs CasADi.

The peers start from the same guess and stop at 1e-4, with functions that are not compiled to C.
The three take turns, and each one's best of three runs counts.
"""

import runpy
import sys
from pathlib import Path

from common import check
from reference import build, first_guess
from run import FOLDER, judged, stated, timed

from ucenter_ros import runtime


def row(file):
    case = runpy.run_path(str(file))["CASE"]
    problem, guess = stated(case), first_guess(case)
    peers = [build(case, solver, tol=1e-4, max_iter=300) for solver in ("ipopt", "fatrop")]
    rounds = [(timed(problem), *(peer(*guess) for peer in peers)) for _ in range(3)]
    result = rounds[0][0][0]
    plans = [(result.x, result.u, bool(result.success))]
    plans += [(x, u, statistics["success"]) for x, u, statistics, _ in rounds[0][1:]]
    costs = [f"{check(case, x, u)[0]:.5g}" if success else "fails" for x, u, success in plans]
    times = [f"{1e3 * min(run[-1] for run in runs):.1f}" for runs in zip(*rounds, strict=True)]
    print(f"{file.stem:19}{judged(case, result)[1]}", file=sys.stderr)
    return f"| `{file.stem}` | {' | '.join(costs + times)} |"


if __name__ == "__main__":
    runtime.prepare("cpu")
    print(
        "| Problem | Cost: ours | IPOPT | Fatrop | ms: ours | IPOPT | Fatrop |\n" + "|---" * 7 + "|"
    )
    for file in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.py"))):
        print(row(file), flush=True)
