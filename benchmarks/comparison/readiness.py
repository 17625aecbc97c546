"""What a Jetson's user meets besides speed: the GPU's launches, and the time to start."""

from argparse import Namespace

import startup
from comparison.processes import HERE, Contender, Processes, peer_python
from comparison.scores import Outcome, Target
from dependence import chain

MOST_LAUNCHES = {"step": 400, "batch": 300}
NAMES = {"step": "a control step", "batch": "a batch iteration"}


def orin(run: Processes, args: Namespace) -> Outcome:
    rows, targets = [], []
    for method in ("consensus", "riccati"):
        for program, name in NAMES.items():
            command = [peer_python("orin"), HERE / "orin.py"]
            contender = Contender(command, (program, method), ours=True)
            ((counts,),) = run.in_turns(1, {f"{name}, {method}": contender}).values()
            rows.append(
                {"program": name, "method": method} | {k: str(n) for k, n in counts.items()}
            )
            if method == "consensus":  # the one that a GPU takes by default
                most = MOST_LAUNCHES[program]
                targets.append(
                    Target(f"Orin: launches in {name}", counts["launches"], at_most=most)
                )
            if program == "step":
                waits = counts["loops"] + counts["branches"]
                title = f"Orin: loops that the host decides in {name}, {method}"
                targets.append(Target(title, waits, at_most=0))
    growth = chain("consensus", 400) / chain("consensus", 40)
    targets.append(Target("consensus: dependent operations, N = 400 over 40", growth, at_most=1))
    title = (
        "Compiled for the Jetson AGX Orin's GPU, which has not run it: launches, and the loops and "
        "branches that the host decides. A batch has 256 lanes."
    )
    return Outcome(title, rows, targets)


def start(run: Processes, args: Namespace) -> Outcome:
    figures = startup.measure(args.rounds)
    warm = sorted(figures.warm)[len(figures.warm) // 2]
    rows = [
        {"cache": name, "s": f"{seconds:.2f}", "peak MB": f"{peak:.0f}", "MB then": f"{then:.0f}"}
        for name, (seconds, peak, then) in (("empty", figures.cold), ("warm", warm))
    ]
    targets = [
        Target("start to first command, over importing JAX and rclpy", figures.ratios, at_most=2),
        Target("node's peak memory in a first compilation, MB", figures.cold_peak, at_most=900),
    ]
    return Outcome("From starting `ucenter_mpc` to its first command.", rows, targets)
