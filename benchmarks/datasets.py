"""`ucenter generate`: time and memory against size, and the same data set by three routes.

python benchmarks/datasets.py scaling   (10,000 and 100,000 plans; 300 MB of temporary files)
python benchmarks/datasets.py routes    (plain, killed halfway and resumed, and on two Ray workers)
"""

import argparse
import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))
from ray_support import ray_cluster


def start(folder, count, *options):
    command = [sys.executable, "-m", "ucenter_ros.cli.main", "generate", "quadrotor", "--quiet"]
    command += ["--count", str(count), "--out", folder, "--min-success", "0.99", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def finish(process):
    """What the run printed, and its resource usage."""
    printed = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the run failed:\n{printed}")
    return printed, usage


def scaling(root):
    finish(start(root / "warm", 16))  # so that neither run pays for a cold compilation
    print("| plans | seconds | CPU seconds | plans/s | peak memory (MB) | solved |")
    print("|---|---|---|---|---|---|")
    rows = []
    for count in (10_000, 100_000):
        folder, began = root / str(count), time.perf_counter()
        _, usage = finish(start(folder, count))
        seconds, megabytes = time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6
        success = json.loads((folder / "manifest.json").read_text())["summary"]["success"]
        print(
            f"| {count} | {seconds:.1f} | {usage.ru_utime + usage.ru_stime:.1f} "
            f"| {count / seconds:.0f} | {megabytes:.0f} | {success:.2%} |",
            flush=True,
        )
        rows.append((seconds, megabytes))
    slower, larger = (b / a for a, b in zip(*rows, strict=True))
    print(f"ten times the plans: {slower:.1f} times the time, {larger:.2f} times the memory")
    return slower <= 11 and larger <= 1.15 and megabytes < 2000


def routes(root):
    recipe = (4000, "--shard-size", "250")
    finish(start(root / "plain", *recipe))
    with start(root / "resumed", *recipe) as run:
        while not (root / "resumed" / "shard-00007.npz").exists() and run.poll() is None:
            time.sleep(0.01)
        run.kill()
    print(f"killed at {len(list(root.glob('resumed/shard-*')))} of 16 shards", flush=True)
    finish(start(root / "resumed", *recipe))
    with ray_cluster() as (address, _):
        print(finish(start(root / "ray", *recipe, "--ray", address))[0].splitlines()[1])
    names, passed = os.listdir(root / "plain"), True
    for route in ("resumed", "ray"):
        same, _, _ = filecmp.cmpfiles(root / "plain", root / route, names, shallow=False)
        print(f"{route}: {len(same)} of {len(names)} files equal the plain run's, byte for byte")
        passed &= len(same) == len(names) == len(os.listdir(root / route))
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("scaling", "routes"))
    measure = {"scaling": scaling, "routes": routes}[parser.parse_args().what]
    with tempfile.TemporaryDirectory() as folder:
        return 0 if measure(Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
