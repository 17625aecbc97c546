"""The CPU time and peak memory in which large and multiplying files are read or refused.

python benchmarks/large_files.py
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ucenter_ros.cli.table import format_table

READ = """
import sys
from ucenter_ros.control.settings import load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.planning.problem_file import read_problems
try:
    (load_settings if "parameters" in sys.argv[1] else read_problems)(sys.argv[1])
    print("read")
except InputError as error:
    print(str(error).partition(": ")[2][:60])
"""
CASE = {"start": [0, 0, 1], "goal": [5, 0, 1]}
HEAD, LINE = "model: quadrotor\ncases:\n", "- {start: [0, 0, 1], goal: [5, 0, 1]}\n"
CROWDED = "- &c {start: [0, 0, 1], goal: [5, 0, 1], obstacles: [&s {center: [2, 2, 2], radius: 1}"
DOUBLING = "[&a0 [1, 2], " + ", ".join(f"&a{n + 1} [*a{n}, *a{n}]" for n in range(60)) + "]"
FILES = {
    "one case.yaml": HEAD + LINE,
    "200,001 cases.json": json.dumps({"model": "quadrotor", "cases": [CASE] * 200_001}),
    "200,001 cases.yaml": HEAD + LINE * 200_001,
    "200,000 cases.yaml": HEAD + LINE * 200_000,
    "16 MiB of empty lists.yaml": "[" + "[]," * (2**24 // 3 - 1) + "]",
    "40,000 aliases of 64 spheres.yaml": HEAD + CROWDED + ", *s" * 63 + "]}\n" + "- *c\n" * 40_000,
    "200,000 merges.yaml": HEAD + LINE.replace("-", "- &c") + "- {<<: *c, margin: 1}\n" * 199_999,
    "aliases that double.yaml": f"{HEAD}{LINE}margin: {DOUBLING}",
    "parameters that double.yaml": f"/**: {{ros__parameters: {{vehicle.mass: {DOUBLING}}}}}",
    "19,000 unknown parameters.yaml": "ucenter_mpc:\n  ros__parameters:\n"
    + "".join(f"    camera.setting_{n}: 1\n" for n in range(19_000)),
}


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).write_text(text)
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            child = subprocess.Popen([sys.executable, "-c", READ, Path(folder, name)], **pipes)
            answer = child.stdout.read().decode().strip()
            usage = os.wait4(child.pid, 0)[2]
            seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
            rows.append(
                {"file": name, "CPU s": f"{seconds:.1f}", "MiB": f"{memory:.0f}", "answer": answer}
            )
    print(format_table(rows))


if __name__ == "__main__":
    main()
