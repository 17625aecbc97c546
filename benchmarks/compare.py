"""ucenter_ros beside acados, Fatrop and an iLQR: `make bench`, or `make bench ARGS=mars`.

Every contender runs alone, pinned to the same core, on the same problems, from a straight line.
They take turns in short rounds, and a ratio is the median of the rounds' ratios.
test/judge.py scores the plans in float64, and only those that pass count. Compiling is timed
apart, from an empty cache. A peer's time is that inside its solver; ours includes Python and
the transfers. Exits 1 if a target is missed.
"""

import argparse
import os
import platform
import re
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "test"))

from comparison import parts, readiness
from comparison.processes import Processes

from ucenter_ros.cli.table import format_table

PARTS = {
    "quadrotor": parts.quadrotor,
    "mars": parts.mars,
    "mpc": parts.mpc,
    "horizon": parts.horizon,
    "start": readiness.start,
    "orin": readiness.orin,
}


def machine() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = name[1] if name else platform.machine()
    software = f"Python {platform.python_version()}, JAX {version('jax')}"
    return f"{processor}, {os.cpu_count()} cores, {software}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--cases", type=int, default=1000, help="in each batch")
    parser.add_argument("--rounds", type=int, default=9, help="in which all take turns")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="for table and figures")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}; there are {', '.join(PARTS)}")
    args.out.mkdir(parents=True, exist_ok=True)

    sections, targets = [machine()], []
    with tempfile.TemporaryDirectory() as folder:
        processes = Processes(Path(folder), sorted(os.sched_getaffinity(0), reverse=True))
        for name in args.parts or PARTS:
            outcome = PARTS[name](processes, args)
            sections.append(f"{outcome.title}\n\n{format_table(outcome.rows)}")
            print(f"\n{sections[-1]}\n", flush=True)
            targets += outcome.targets
    sections.append(format_table([target.row() for target in targets]))
    (args.out / "table.md").write_text("\n\n".join(sections) + "\n")
    print(f"{sections[-1]}\n\n{sections[0]}. The tables and figures are in {args.out}.")
    return 0 if all(target.met for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
