"""`ucenter generate`: a Monte Carlo data set of plans, on this machine or on a Ray cluster."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from ucenter_ros import runtime
from ucenter_ros.cli.planning_options import add_solver_options, progress_bar
from ucenter_ros.errors import InputError
from ucenter_ros.files import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="quadrotor or mars")
    add("--count", type=int, required=True, help="plans in all; a larger one extends a data set")
    add("--out", type=Path, required=True, help="the data set's folder; run again to resume")
    add("--seed", type=int, default=0)
    add("--dispersion", type=float, default=1.0, help="scatter, as a multiple of the benchmark's")
    add("--horizon", type=int, help="steps (default: 40, or 30 for mars)")
    add("--duration", type=float, help="of each plan (default: 6, or 5 for mars)")
    add("--shard-size", type=int, default=1000, help="plans in one file (default: 1000)")
    add("--min-success", type=float, default=1.0, help="exit 1 below this share (default: 1)")
    add("--ray", metavar="ADDRESS", help="a Ray cluster: HOST:PORT, ray://HOST:PORT, auto or local")
    add_solver_options(parser)


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.min_success <= 1:
        raise InputError(f"--min-success: {args.min_success} is outside 0 to 1")
    runtime.prepare("cpu" if args.ray else args.device)

    from ucenter_ros.planning import cluster
    from ucenter_ros.planning.batch import find_model
    from ucenter_ros.planning.dataset import MANIFEST, SURPLUS, Recipe, open_dataset, solve_shard
    from ucenter_ros.planning.planner import Planner

    model = find_model(args.model)
    recipe = Recipe(
        model=args.model,
        count=args.count,
        seed=args.seed,
        dispersion=args.dispersion,
        horizon=model.horizon if args.horizon is None else args.horizon,
        duration=model.duration if args.duration is None else args.duration,
        method=args.method,
        shard_size=args.shard_size,
    )
    workers = set()
    with ExitStack() as stack:
        ray = args.ray and stack.enter_context(cluster.connect(args.ray, args.workers))
        if args.ray == "local" and args.device == "gpu" and "GPU" not in ray.cluster_resources():
            raise InputError("--device gpu: Ray finds no GPU on this machine")
        dataset = stack.enter_context(open_dataset(args.out, recipe))
        if dataset.set_aside:
            kept = f"{dataset.set_aside} shards that reach beyond the count"
            print(f"moved {kept} to {printable(args.out / SURPLUS)}", file=sys.stderr)
        for name in dataset.redone:
            print(f"{name} is damaged or short: making it again", file=sys.stderr)
        if done := dataset.summary()["plans"]:
            print(f"resuming: {done} of {recipe.count} plans are there", file=sys.stderr)
        bar = stack.enter_context(progress_bar(recipe.count, args.quiet, done))
        if ray:
            solved = cluster.solve_shards(ray, recipe, dataset.missing, args.device)
            for shard, content, worker in solved:
                dataset.add(shard, content)
                bar.update(len(recipe.cases(shard)))
                workers.add(worker)
        else:
            planner = Planner(args.method, args.workers)
            for shard in dataset.missing:
                dataset.add(shard, solve_shard(recipe, shard, planner, bar.update))

    summary = dataset.summary()
    counts = ", ".join(f"{count} {name}" for name, count in summary["statuses"].items() if count)
    print(f"{summary['plans']} plans, {summary['success']:.2%} solved: {counts}")
    if workers:
        print(f"Ray workers used: {len(workers)}")
    print(f"wrote {printable(args.out / MANIFEST)} and {len(recipe.shards)} shards")
    return 0 if summary["success"] >= args.min_success else 1
