"""`ucenter identify`, on flights of a plain cascade controller with a vehicle that is known."""

import functools
from collections import deque
from typing import NamedTuple

import bags
import logs
import numpy as np
import pytest
from pymavlink.dialects.v20 import common
from rig import PERIOD, START, message

from ucenter_ros.cli.main import main
from ucenter_ros.control.settings import load_settings
from ucenter_ros.parameters.file import read_parameters
from ucenter_ros.world import poses

MASS, GAIN, DELAY, LAG, RATE_GAIN = 2.5, 0.9, 0.024, 0.05, 15.0
INERTIA, DRAG, UP = np.array([0.05, 0.06, 0.1]), np.array([0.4, 0.3, 0.2]), np.eye(3)[2]
FULL_THRUST, FULL_TORQUE = 60.0, np.array([4.0, 4.0, 1.0])
NOISE = np.repeat([2e-4, 0.01, 2e-4, 0.01], [3, 3, 4, 3])
DT = 0.002


class Sample(NamedTuple):
    stamp: int
    state: np.ndarray
    wrench: np.ndarray
    rates: np.ndarray


@functools.cache
def flight(via, reach=2.0, seconds=14):
    """To a new place and heading every 0.9 s."""
    rng, samples = np.random.default_rng(0), []
    p, v, q, w = np.zeros(3), np.zeros(3), (1.0, 0.0, 0.0, 0.0), np.zeros(3)
    acting = np.array([MASS * 9.81 / GAIN, 0, 0, 0])
    under_way = deque([(acting, np.zeros(3))] * round(DELAY / DT))
    for k in range(100 * seconds):
        if k % 90 == 0:
            goal, spin = reach * rng.uniform(-1, 1, 3), reach * rng.uniform(-0.5, 0.5)
        x = np.r_[p, v, q, w] + NOISE * rng.standard_normal(13)
        push = poses.rotate(poses.conjugate(q), 2 * (goal - x[:3]) - 2.5 * x[3:6] + 9.81 * UP)
        rates = np.array([-0.4 * push[1], 0.4 * push[0], spin])
        wrench = np.r_[MASS * push[2] / GAIN, 8 * INERTIA * (rates - x[10:])]
        samples.append(Sample(START + k * PERIOD, x, wrench, rates))
        for _ in range(5):
            under_way.append((wrench, rates))
            asked, wanted = under_way.popleft()
            if via == "rates":
                asked = np.r_[asked[0], RATE_GAIN * INERTIA * (wanted - w)]
            before, acting = acting, asked + (acting - asked) * np.exp(-DT / LAG)
            mean = (before + acting) / 2
            force = GAIN * mean[0] / MASS * UP - DRAG * poses.rotate(poses.conjugate(q), v)
            dv, dw = DT * (poses.rotate(q, force) - 9.81 * UP), DT * mean[1:] / INERTIA
            q = poses.unit(poses.multiply(q, (1, *((w + dw / 2) * DT / 2))))
            p, v, w = p + DT * (v + dv / 2), v + dv, w + dw
    return samples


def as_bag(path, samples, poses_only=False):
    entries = []
    for stamp, state, wrench, rates in samples:
        pose = bags.transform("map", "cf", state[:3], state[6:10], stamp)
        entries.append(pose if poses_only else bags.odometry(message(state, stamp), stamp))
        entries += [bags.wrench(stamp, wrench, stamp + 1), bags.rates(stamp, rates, stamp + 1)]
    return bags.write(path, entries, "MCAP")


def as_ulog(path, samples):
    """It stands on the ground first. A logged command is a sample, so it is stamped half-way."""
    rows = [("vehicle_land_detected", 1, [True])]
    still = samples[0]._replace(wrench=np.array([3.0, 0, 0, 0]))
    waiting = [still._replace(stamp=START + k * PERIOD) for k in range(-400, 0)]
    for k, (stamp, state, wrench, _) in enumerate(waiting + samples):
        rows += logs.state_rows(micros := stamp // 1000, state, k)
        rows.append(("vehicle_land_detected", micros, [stamp < START]))
        torque = logs.FRD @ wrench[1:] / FULL_TORQUE
        rows.append(("vehicle_thrust_setpoint", micros + 5000, [0, 0, -wrench[0] / FULL_THRUST]))
        rows.append(("vehicle_torque_setpoint", micros + 5000, torque))
    return logs.write_ulog(path, rows)


def as_tlog(path, samples):
    entries = []
    for stamp, state, wrench, rates in samples:
        target = 0, 1, 1, 128, (1, 0, 0, 0), *(logs.FRD @ rates), wrench[0] / FULL_THRUST
        entries.append(
            (stamp // 1000, 1, 1, *logs.packets(common, "ODOMETRY", stamp // 1000, state))
        )
        entries.append((stamp // 1000, 1, 191, common.MAVLink_set_attitude_target_message(*target)))
    return logs.write_tlog(path, common, entries)


@pytest.fixture
def identify(tmp_path, monkeypatch):
    """Returns the vehicle's values in a file that the node takes. It draws only if asked."""

    def run(recording, *more, draw=False):
        if not draw:
            monkeypatch.setattr("ucenter_ros.cli.identify.draw_fit", lambda *_: None)
        out, before = tmp_path / "vehicle.yaml", bags.contents(recording)
        assert main(["identify", str(recording), "--out", str(out), *map(str, more)]) == 0
        assert load_settings(out) and bags.contents(recording) == before
        given = read_parameters(out, "ucenter_mpc")
        return {name.removeprefix("vehicle."): value for name, value in given.items()}

    return run


@pytest.mark.parametrize("via, poses_only", [("wrench", False), ("rates", False), ("wrench", True)])
def test_our_own_flight_shows_the_vehicle(tmp_path, identify, via, poses_only):
    known = tmp_path / "known.yaml"
    known.write_text(
        f"/**:\n ros__parameters:\n  vehicle: {{mass: {MASS}, max_thrust: 60}}\n  limits.speed: 7\n"
    )
    bag = as_bag(tmp_path / "bag", flight(via), poses_only)
    found = identify(bag, "--params", known, *["--via", via] * poses_only)
    assert found["command_delay"] == pytest.approx(DELAY, abs=0.004)
    assert found["motor_time_constant"] == pytest.approx(LAG, abs=0.005)
    assert found["thrust_gain"] == pytest.approx(GAIN, rel=0.01)
    assert found["drag"] == pytest.approx(DRAG, abs=0.04)
    assert (found["mass"], found["limits.speed"]) == (MASS, 7)
    if via == "rates":
        assert found["rate_gain"] == pytest.approx(RATE_GAIN, rel=0.1) and "inertia" not in found
    else:
        assert found["inertia"] == pytest.approx(INERTIA, rel=0.05) and "rate_gain" not in found


def test_a_ulog_gives_the_limits_and_a_picture(tmp_path, identify):
    log = as_ulog(tmp_path / "log.ulg", flight("wrench"))
    known = f"vehicle.mass={MASS}", "--set", f"vehicle.inertia={INERTIA.tolist()}"
    found = identify(log, "--link-delay", 0.01, "--set", *known, draw=True)
    assert found["command_delay"] == pytest.approx(DELAY + 0.01, abs=0.005)
    assert found["motor_time_constant"] == pytest.approx(LAG, abs=0.006)
    assert found["max_thrust"] == pytest.approx(GAIN * FULL_THRUST, rel=0.02)
    assert found["max_torque"] == pytest.approx(FULL_TORQUE / (1.41, 1.41, 2), rel=0.06)
    assert (tmp_path / "vehicle.png").read_bytes().startswith(b"\x89PNG")


def test_a_telemetry_log_gives_the_rate_loop(tmp_path, identify):
    found = identify(as_tlog(tmp_path / "log.tlog", flight("rates")), "--link-delay", 0)
    assert found["command_delay"] == pytest.approx(DELAY, abs=0.004)
    assert found["rate_gain"] == pytest.approx(RATE_GAIN, rel=0.1)
    assert found["max_thrust"] == pytest.approx(GAIN * FULL_THRUST / MASS, rel=0.02)


def test_what_a_hover_cannot_show_is_named_and_left_out(tmp_path, identify, capsys):
    found = identify(as_bag(tmp_path / "bag", flight("wrench", reach=0.0, seconds=8)))
    assert found.keys() == {"mass", "max_thrust"}
    assert found["mass"] == pytest.approx(MASS / GAIN, rel=0.01)
    said = capsys.readouterr().out
    for name in ("command_delay", "motor_time_constant", "thrust_gain", "drag", "inertia"):
        assert f"not shown            {name}: " in said


def test_commands_that_were_not_flown_show_nothing(tmp_path, capsys):
    pairs = zip(flight("wrench"), flight("rates")[::-1], strict=True)
    unrelated = [one._replace(wrench=other.wrench, rates=other.rates) for one, other in pairs]
    bag, out = as_bag(tmp_path / "bag", unrelated), tmp_path / "vehicle.yaml"
    assert main(["identify", str(bag), "--out", str(out)]) == 1 and not out.exists()
    assert "not to have been flown" in capsys.readouterr().out


def test_bad_input_exits_2_and_writes_nothing(tmp_path, capsys):
    short = as_ulog(tmp_path / "short", flight("wrench")[:300])
    bare, before = bags.write(tmp_path / "bare", bags.hovering(2)), short.read_bytes()
    out = tmp_path / "vehicle.yaml"
    for arguments, said in [
        ([short, "--out", out], "6 s are needed"),
        ([bare, "--out", out], "it has no commands"),
        ([short, "--out", short], "would change"),
        ([short, "--out", out, "--link-delay", "nan"], "--link-delay"),
        ([short, "--out", out, "--set", "vehicle.mas=1"], "vehicle.mass"),
    ]:
        assert main(["identify", *map(str, arguments)]) == 2
        assert said in capsys.readouterr().err
    assert sorted(tmp_path.iterdir()) == [bare, short] and short.read_bytes() == before
