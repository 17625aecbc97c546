"""`ucenter doctor`, `bench` and `study`, and the generated parts of the manual."""

import re
import runpy
from pathlib import Path

import pytest

from ucenter_ros.cli import bench, doctor
from ucenter_ros.cli.main import main
from ucenter_ros.control.settings import Settings, load_settings
from ucenter_ros.runtime.tegrastats import Usage

ROOT = Path(__file__).parents[2]


@pytest.fixture
def slow_rate(tmp_path):
    """A parameter file with a rate that any machine holds."""
    path = tmp_path / "slow.yaml"
    path.write_text("/**: {ros__parameters: {supervisor: {max_rate: 10}}}")
    return str(path)


def test_doctor_solves_and_flies(capsys, slow_rate):
    main(["doctor", "--params", slow_rate])
    output = capsys.readouterr().out
    for subject in ("versions", "ROS 2", "interfaces", "cache", "device", "trial solve"):
        assert re.search(f"^ok +{subject}", output, re.MULTILINE)
    assert "10 Hz allows 100.0 ms" in output and "mission failed" not in output


def test_doctor_gives_a_failure_its_remedy(capsys, tmp_path, monkeypatch):
    (tmp_path / "compiled").mkdir()
    (tmp_path / "compiled").chmod(0o777)
    monkeypatch.setenv("UCENTER_CACHE_DIR", str(tmp_path))
    assert "UCENTER_CACHE_DIR" in doctor.check_cache().remedy
    assert doctor.judge_rate(0.004, 0.009, True, 100).verdict == "ok"
    assert "mpc.scenarios" in doctor.judge_rate(0.004, 0.011, True, 100).remedy
    assert doctor.judge_rate(0.004, 0.009, False, 100).verdict == "FAIL"


def test_bench_measures_a_method(capsys, slow_rate):
    main(["bench", "--method", "riccati", "--batch", "16", "--seconds", "1", "--params", slow_rate])
    output = capsys.readouterr().out
    assert "flown" in output and "100.0%" in output and "mpc.method: riccati" in output


@pytest.mark.parametrize(
    "p99, line, holds",
    [(0.005, "max_rate: 100", True), (0.012, "max_rate: 50", True), (0.04, "scenarios: 6", False)],
)
def test_bench_recommends_a_rate_that_holds(p99, line, holds):
    cpu = bench.Figures("cpu", "riccati", 0.0, p99, True, 0.0, 1.0, 500.0, Usage(90, 0, 20.0))
    gpu = cpu._replace(device="gpu", method="consensus", step_p99=0.1, per_second=900.0)
    advice, verdict = bench.recommend([cpu, gpu], Settings())
    assert line in advice and "device: cpu" in advice and "--device gpu" in advice
    assert verdict == holds and bench.describe(cpu)["J/plan"] == "0.04"


def test_a_study_writes_its_table_and_figure(tmp_path):
    arguments = ["--cases", "8", "--method", "riccati", "--out", str(tmp_path)]
    assert main(["study", "mars", *arguments]) == 0
    assert "100.0%" in (tmp_path / "mars.md").read_text() and (tmp_path / "mars.png").exists()
    assert main(["study", "marz", *arguments]) == 2


def test_the_generated_pages_are_up_to_date():
    pages = runpy.run_path(str(ROOT / "docs/reference.py"))["generated"]()
    assert [path.name for path, text in pages.items() if path.read_text("utf-8") != text] == []


def test_the_shipped_parameter_files_load():
    assert load_settings(ROOT / "config/ucenter_mpc.yaml") == Settings()
    assert load_settings(ROOT / "config/jetson.yaml") != Settings()
    assert len({load_settings(path) for path in ROOT.glob("config/vehicles/*.yaml")}) == 4


def test_links_in_the_manual_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}

    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                file,
                anchor,
            )
