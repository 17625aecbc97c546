"""The solver's examples, and the Python in its manual, as they stand."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("unoptimised")

ROOT = Path(__file__).parents[2]


def test_cart_pole(capsys):
    result = runpy.run_path(str(ROOT / "examples/cart_pole.py"))["result"]
    assert capsys.readouterr().out.count("solved, and checked") == 2
    assert np.asarray(result.x[-1]) == pytest.approx([0, np.pi, 0, 0], abs=1e-3)


def test_uncertain_braking():
    place, speed = runpy.run_path(str(ROOT / "examples/uncertain_braking.py"))["x"]
    assert 9.8 < place <= 10.001 and abs(speed) < 0.05


def test_the_manual(capsys):
    page = (ROOT / "docs/own-problem.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert capsys.readouterr().out.split("\n")[:-1] == re.findall(r"print\(.*\)  # (.*)", page)


def test_least_time():
    result = runpy.run_path(str(ROOT / "examples/least_time.py"))["result"]
    assert result.success and float(result.duration) == pytest.approx(1.0443, rel=2e-3)  # IPOPT's


def test_learn_weights():
    weights = runpy.run_path(str(ROOT / "examples/learn_weights.py"))["weights"]
    assert weights == pytest.approx([4, 0.5], rel=0.03)
