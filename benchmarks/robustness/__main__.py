"""Gusts, late links, wrong guesses, agile tracking and people, on the `rotors` plant.

python benchmarks/robustness PART [--only TEXT] [--runs N] [--set NAME=VALUE]
"""

import argparse
import importlib
import sys

import yaml

from ucenter_ros import runtime

PARTS = ("wall", "wind", "links", "sources", "tracking", "people", "tradeoff")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--only", default="", help="only the cases whose name holds this")
    parser.add_argument("--runs", type=int, help="flights of each case")
    parser.add_argument("--seed", type=int, default=0, help="of the first flight")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    pairs = (pair.split("=", 1) for pair in options.set)
    options.parameters = {name: yaml.safe_load(value) for name, value in pairs}
    runtime.prepare("cpu")
    passed = [importlib.import_module(part).run(options) for part in options.parts]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
