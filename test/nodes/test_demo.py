"""The whole product: `ucenter demo` over DDS, in lockstep so that a busy machine flies the same."""

import subprocess
import sys

import numpy as np
import pytest

from ucenter_ros.cli import demo
from ucenter_ros.cli.main import main
from ucenter_ros.cli.plots.flight import draw_flight
from ucenter_ros.control import Settings
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.nodes.demo.trial import Outcome, Trial
from ucenter_ros.replay import assert_replay_matches
from ucenter_ros.sim.record import Flight
from ucenter_ros.sim.settings import SimSettings


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "ucenter_ros.cli.main", "demo", "--lockstep", "--out", folder]
    return folder, subprocess.run(command, capture_output=True, text=True, timeout=600)


def test_the_crosswind_mission_meets_its_limits(flown):
    folder, done = flown
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" ok\n") == 4
    assert (folder / "flight.png").read_bytes().startswith(b"\x89PNG")
    for log in ("ucenter_mpc.log", "ucenter_sim.log"):
        assert "Traceback" not in (folder / log).read_text()


def test_its_bag_replays_to_the_recorded_commands(flown, tmp_path):
    folder, _ = flown
    assert main(["replay", str(folder / "bag"), "--check", "--out", str(tmp_path / "c.csv")]) == 0


@pytest.mark.parametrize(
    "rate, clearance, arrival, compilations, passes",
    [
        (91, 0.31, 7, 0, True),
        (89, 0.31, 7, 0, False),
        (91, 0.29, 7, 0, False),
        (91, 0.31, 9, 0, False),
        (91, 0.31, 99, 0, False),
        (91, 0.31, 7, 1, False),
    ],
)
def test_each_limit_can_fail_the_demo(capsys, rate, clearance, arrival, compilations, passes):
    t, zeros = np.arange(13.0), np.zeros((13, 13))
    goal = np.where(t < arrival, 1.0, 0.0)[:, None] * np.ones(3)
    flight = Flight(t, zeros, zeros[:, :4], goal, zeros[:, :3], t, np.full(13, clearance))
    outcome = Outcome(flight, 100, rate, t, compilations, {})
    assert demo._summarise(outcome, SimSettings()) == passes
    assert capsys.readouterr().out.count("FAILED") == (not passes)


def test_a_bag_that_is_not_a_demos_is_left_alone(tmp_path, capsys):
    (tmp_path / "bag").mkdir()
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert "is not a demo's" in capsys.readouterr().err


def test_a_flight_by_lidar_replays_exactly(tmp_path):
    """However long the node's workers took, and whichever scans it missed."""
    sim, settings = SimSettings(mission="forest", lockstep=True, rate=25.0), Settings()
    with harness(tmp_path) as ros:
        trial = Trial(ros, sim, settings)
        flight = trial.fly(seconds=3.0).flight
    assert flight.state[-1, 0] > flight.state[0, 0] + 1 and flight.least_clearance > 0.4
    assert len(flight.cells) > 1000 and flight.routes
    draw_flight(flight, tmp_path / "flight.png")
    trial.recorder.write_bag(tmp_path / "bag", lockstep=True)
    assert_replay_matches(tmp_path / "bag", thrust_tolerance=1e-4, torque_tolerance=1e-4)
