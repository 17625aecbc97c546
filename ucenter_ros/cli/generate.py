"""`ucenter generate`: a Monte Carlo data set of plans, on this machine or on a Ray cluster."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ucenter_ros import runtime
from ucenter_ros.cli.planning_options import add_solver_options, add_vehicle_options, progress_bar
from ucenter_ros.errors import InputError
from ucenter_ros.files import printable, read_text

if TYPE_CHECKING:
    from ucenter_ros.planning.recipe import Recipe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "model", metavar="MODEL", help="quadrotor, mars, a file of ranges, or your model's .py file"
    )
    add("--count", type=int, required=True, help="plans in all; a larger one extends a data set")
    add("--out", type=Path, required=True, help="the data set's folder; run again to resume")
    add("--seed", type=int, default=0)
    add("--dispersion", type=float, help="scatter, as a multiple of the benchmark's")
    add("--horizon", type=int, help="steps (default: 40, or 30 for mars)")
    add("--duration", type=float, help="of each plan (default: 6, or 5 for mars)")
    add("--shard-size", type=int, default=1000, help="plans in one file (default: 1000)")
    add("--min-success", type=float, default=1.0, help="exit 1 below this share (default: 1)")
    add("--ray", metavar="ADDRESS", help="a Ray cluster: HOST:PORT, ray://HOST:PORT, auto or local")
    add_vehicle_options(parser)
    add_solver_options(parser)


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.min_success <= 1:
        raise InputError(f"--min-success: {args.min_success} is outside 0 to 1")
    runtime.prepare("cpu" if args.ray else args.device, work=runtime.BATCH)

    from ucenter_ros.planning import cluster
    from ucenter_ros.planning.cautions import shorter_steps
    from ucenter_ros.planning.dataset import MANIFEST, SURPLUS, open_dataset
    from ucenter_ros.planning.planner import Planner
    from ucenter_ros.planning.recipe import solve_shard

    recipe = _recipe(args)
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
            print(f"{name} is damaged or short, or another set's: making it again", file=sys.stderr)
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
    horizon = None if recipe.source else recipe.horizon
    for line in dataset.cautions.lines(horizon):
        print(f"warning: {line}")
    if recipe.dispersion is not None and dataset.cautions.counts.keys() - {"step"}:
        print("The benchmark's cases have no limits: to set some, draw from a file of ranges.")
    if summary["statuses"].get("step too long"):
        print(f"step too long: {shorter_steps(horizon)}")
    if workers:
        print(f"Ray workers used: {len(workers)}")
    print(f"wrote {printable(args.out / MANIFEST)} and {len(recipe.shards)} shards")
    return 0 if summary["success"] >= args.min_success else 1


def _recipe(args: argparse.Namespace) -> "Recipe":
    from ucenter_ros.planning.batch import MODELS, find_model
    from ucenter_ros.planning.draws import own_model, ranges
    from ucenter_ros.planning.recipe import Recipe

    path = Path(args.model)
    common = {name: getattr(args, name) for name in ("count", "seed", "method", "shard_size")}
    if args.model in MODELS or not (path.suffix or path.exists()):
        model = find_model(args.model)
        _refuse(args, "the benchmark's cases; use a file of ranges", "params")
        usual: dict[str, Any] = {
            "dispersion": 1.0,
            "horizon": model.horizon,
            "duration": model.duration,
        }
        given = {name: getattr(args, name) for name in usual if getattr(args, name) is not None}
        return Recipe(args.model, **common, **(usual | given))
    common |= {"dispersion": None, "duration": None}
    if path.suffix == ".py":
        _refuse(args, "a model of your own", "params", "dispersion", "horizon", "duration")
        name, source = printable(path.name), read_text(path, own_model.MAX_BYTES)
        sys.path.append(str(path.resolve().parent))  # so that it can import its neighbours
        horizon = own_model.own_model(name, source).problem.horizon
        return Recipe(name, horizon=horizon, source=source, **common)
    _refuse(args, "a file of ranges", "dispersion")
    found = ranges.read_ranges(
        path, args.params, args.node, horizon=args.horizon, duration=args.duration
    )
    return Recipe(found["model"], horizon=found["horizon"], ranges=found, **common)


def _refuse(args: argparse.Namespace, kind: str, *options: str) -> None:
    for name in options:
        if getattr(args, name) is not None:
            raise InputError(f"--{name} does not apply to {kind}")
