"""Whole flights, failures and bad input, judged by the simulator's ground truth.

With `pytest -s` each flight prints its figures. UCENTER_FLIGHTS sets the number of flights.
"""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

FLIGHTS = int(os.environ.get("UCENTER_FLIGHTS", "2"))
LEG, RADIUS, MARGIN = 6.0, 0.75, 0.5  # m; the margin is the default of obstacles.margin
HEIGHT = 4.0  # m, of the failures


def fly_past_a_cylinder(field, heading):
    """The truth is laid over the estimate at the place of take-off, as a surveyed obstacle is."""
    ahead = np.array([np.cos(heading), np.sin(heading), 0.0])
    home, start = field.position, time.time()
    centre = home + ahead * LEG / 2
    field.place_cylinder(centre, RADIUS)
    field.take_off()
    field.fly_to(home + ahead * LEG + [0, 0, 1.5])
    field.land()
    field.wait(lambda: not field.station.armed)
    times, truth, tilts = field.truth_since(start)
    truth += home - truth[0]
    estimate = field.estimates_at(times)
    clearance, believed = (
        np.linalg.norm((path - centre)[:, :2], axis=1) - RADIUS for path in (truth, estimate)
    )
    error = np.linalg.norm((estimate - truth)[:, :2], axis=1)
    last_aloft = np.flatnonzero(truth[:, 2] > truth[-1, 2] + 0.02)[-1]
    final = slice(last_aloft - 10, last_aloft + 1)
    return {
        "clearance": clearance.min(),
        "believed": believed.min(),
        "error_there": error[clearance.argmin()],
        "largest_error": error.max(),
        "height": truth[:, 2].max() - home[2],
        "tilt": tilts.max(),
        "touchdown": -np.polyfit(times[final] - start, truth[final, 2], 1)[0],
        "seconds": times[-1] - start,
    }


def shown(figures):
    return ", ".join(f"{name} {value:.2f}" for name, value in figures.items())


def test_whole_flights(field):
    field.launch()
    for number in range(FLIGHTS):
        figures = fly_past_a_cylinder(field, heading=2.4 * number)
        print(f"\n{field.simulator.kind} flight {number + 1}: {shown(figures)}", end="")
        assert figures["believed"] > MARGIN / 2
        assert figures["clearance"] > 0 or figures["largest_error"] > MARGIN
    assert "Traceback" not in field.log


@pytest.mark.parametrize("field", ["px4_dds"], indirect=True)
def test_a_flight_by_wrench(field):
    field.launch("via:=wrench")
    figures = fly_past_a_cylinder(field, heading=0.0)
    print(f"\nby wrench: {shown(figures)}", end="")
    assert figures["believed"] > MARGIN / 2 and figures["tilt"] < 30


def test_failures_in_a_manoeuvre(field):
    """Each comes once as the vehicle turns back at speed, and once as it gathers speed."""
    station, relay = field.station, field.simulator.relay
    failures = {
        "pilot": lambda: station.switch("pilot"),
        "odometry": lambda: setattr(relay, "deaf", True),
        "controller": lambda: field.kill("ucenter_mpc"),
        "bridge": lambda: field.kill(field.bridge),
    }
    field.launch()
    field.take_off()
    ground, level = station.truths[0].position[2], field.position[2] + HEIGHT - 1.5
    field.fly_to([*field.position[:2], level])
    results = []
    for name, fail in failures.items():
        for after in (0.3, 1.0):
            east, north, _ = field.position
            field.send_goal([east + 12, north, level])
            if after < 1:
                field.ros.pause(2.0)
                field.send_goal([east - 12, north, level])
            field.ros.pause(after)
            start = time.time()
            fail()
            field.ros.pause(3.0)
            times, truth, tilts = field.truth_since(start)
            figures = {"tilt": tilts.max(), "lost": truth[0, 2] - truth[:, 2].min()}
            figures["speed"] = np.linalg.norm(truth[10] - truth[0]) / (times[10] - times[0])
            changes = [f"{mode} after {t - start:.2f} s" for t, mode in station.modes if t > start]
            print(
                f"\n{field.simulator.kind} {name} at {after} s: {shown(figures)}, {changes}", end=""
            )
            results.append(figures)
            assert truth[0, 2] > ground + 2 and figures["speed"] > 0.5
            relay.deaf = False
            if name == "bridge":
                station.switch("pilot")  # ArduCopter has only levelled, and drifts on
            if name in ("controller", "bridge"):
                field.launch()
            mode = station.mode
            field.await_report("ready")
            assert not field.engaged and station.mode == mode not in ("OFFBOARD", "GUIDED")
            field.do("engage")
            field.do("hold")
            field.ros.pause(1.0)
            assert field.engaged
    assert max(figures["tilt"] for figures in results) < 30
    assert max(figures["lost"] for figures in results) < 1


def test_the_bench(field):
    """The doctor, a dangerous parameter, requests out of turn, and a reboot."""
    simulator = field.simulator
    timeout = "GUID_TIMEOUT" if simulator.kind == "arducopter" else "COM_OF_LOSS_T"
    command = [sys.executable, "-m", "ucenter_ros.cli.main", "doctor"]

    def doctor():
        run = [*command, "--connection", simulator.connection]
        with subprocess.Popen(run, stdout=subprocess.PIPE, text=True) as process:
            field.wait(lambda: process.poll() is not None, 60)
            print(said := process.stdout.read())
        return process.returncode == 0 and said

    assert "Hz" in field.wait(doctor, 120)
    field.launch()
    field.station.set_parameter(timeout, 3.0)
    field.await_report(f"not ready: {timeout} is 3")
    answer = field.ask("arm")
    assert not answer.success and "set it to 0.2" in answer.message
    field.station.set_parameter(timeout, 0.2)
    field.await_report("ready")
    assert "not armed" in field.ask("engage").message
    assert not field.ask("takeoff").success
    field.take_off()
    assert not field.ask("takeoff").success
    assert "in the air" in field.ask("disarm").message
    simulator.boot()
    field.wait(lambda: not field.engaged)
    field.await_report("not ready")
    field.await_report("ready")
    assert not field.engaged and not field.station.armed
    field.take_off()
    field.land()
    assert "Traceback" not in field.log
