"""Whole flights in closed loop, on the model itself and on RotorPy's plant."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

from ucenter_ros import runtime
from ucenter_ros.cli.main import main
from ucenter_ros.control.settings import Settings, load_settings
from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID, Goal, TimedPath
from ucenter_ros.mpc import program
from ucenter_ros.mpc.robust import RobustMPC
from ucenter_ros.mpc.settings import MPCSettings
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.campaign import Run
from ucenter_ros.sim.loop import fly
from ucenter_ros.sim.missions import Mission, hover, mission, solids
from ucenter_ros.sim.plants.rotorpy import Flaws, RotorPyPlant
from ucenter_ros.sim.wind import Wind

VEHICLES = Path(__file__).parents[2] / "config" / "vehicles"
HALF_RATE = {"supervisor.max_rate": 50}


def vehicle(name, **more):
    late = {"vehicle.motor_time_constant": 0.045, "vehicle.command_delay": 0.02}
    return updated(load_settings(VEHICLES / f"{name}.yaml"), late | more)


def trip(goal, seconds, yaw=0.0, start=(0, 0, 2), **more):
    return Mission("trip", hover(start), seconds, (Goal(np.array(goal, float), yaw),), **more)


def flown(world, parameters=None, linger=0.5):
    return fly(world, updated(Settings(), HALF_RATE | (parameters or {})), linger=linger)


def test_the_observer_finds_a_known_wind_and_no_offset_remains():
    flight = flown(trip((0, 0, 2), 4, wind=Wind((1.0, 2.5, -1.0))), linger=np.inf)
    assert flight.estimate[-1] == pytest.approx([1.0, 2.5, -1.0], abs=0.01)
    assert flight.distance[-1] < 0.02


@pytest.mark.parametrize("name, via, seed", [("crazyflie", "rates", 0), ("heavy_3kg", "wrench", 1)])
def test_the_crosswind_mission_on_a_flawed_vehicle(name, via, seed):
    flight = fly(mission("crosswind", seed), vehicle(name), "rotorpy", seed, via, linger=0.3)
    assert flight.least_clearance >= 0.15 and flight.settled() <= 12
    assert set(flight.status) == {"ok"}


def test_an_off_centre_load_on_the_ground_takes_off_and_leaves_no_offset():
    settings, world = vehicle("px4_sihsim_quadx", **HALF_RATE), trip((0, 0, 2), 7, start=(0, 0, 0))
    flaws = Flaws(mass_error=0.1, load_offset=(0.015, -0.01))
    flight = fly(world, settings, RotorPyPlant(world, settings.vehicle, "wrench", flaws))
    assert flight.state[:, 2].max() < 2.3 and flight.distance[-1] < 0.02


def test_a_sphere_is_dodged():
    settings = vehicle("px4_sihsim_quadx", **HALF_RATE)
    flight = fly(mission("dodge"), settings, "rotorpy", linger=0.5)
    assert flight.least_clearance > 0.3 and flight.distance.max() > 1 and flight.settled()


def test_a_far_goal_is_reached_within_the_limits():
    limits = {"limits.speed": 8, "limits.tilt": 0.5, "supervisor.max_rate": 25}
    flight = flown(trip((160, -120, 2), 36, yaw=2.5), limits)
    state = flight.state
    assert flight.settled()
    assert 7 < np.linalg.norm(state[:, 3:6], axis=1).max() < 8.1
    assert 2 * np.arcsin(np.linalg.norm(state[:, 7:9], axis=1)).max() < 0.55
    assert (abs(state[:, 10:]).max(axis=0) < [4.1, 4.1, 1.6]).all()
    assert 2 * np.arctan2(state[-1, 9], state[-1, 6]) == pytest.approx(2.5, abs=0.05)


@pytest.mark.parametrize(
    "shape, half", [(ELLIPSOID, (2, 2, 2)), (CYLINDER, (1.5, 1.5, 20)), (BOX, (0.05, 4, 20))]
)
def test_a_goal_straight_behind_an_obstacle(shape, half):
    flight = flown(trip((8, 0, 2), 12, obstacles=solids([shape], [(4, 0, 2)], [half])))
    assert flight.settled() and flight.least_clearance > 0.4


def test_a_goal_changed_in_mid_flight_and_beyond_the_fence():
    goals = Goal(np.array([30.0, 0, 2])), Goal(np.array([0.0, 9, -5]))
    world = Mission("turn", hover((0, 0, 2)), 5.9, goals, goal_seconds=3.0)
    fence = {"limits.fence_min": [-5, -5, 1], "limits.fence_max": [4, 3, 5]}
    places = flown(world, fence).state[:, :3]
    assert (places > [-5.1, -5.1, 0.9]).all() and (places < [4.1, 3.1, 5.1]).all()
    assert places[:, 0].max() > 3.7 and places[-1] == pytest.approx([0, 2.9, 1.1], abs=0.3)


def test_a_timed_path_is_followed():
    times = np.linspace(0, 8, 81)
    turn = np.pi * (1 - np.cos(np.pi * times / 8))
    circle = np.column_stack([2 * np.sin(turn), 2 - 2 * np.cos(turn), np.full(81, 2)])
    world = replace(trip((0, 0, 2), 6), path=TimedPath(times, circle))
    assert flown(world, linger=np.inf).distance.max() < 0.15


def test_a_forest_of_a_thousand_poles_compiles_nothing():
    grid = np.mgrid[1:26, -20:20].reshape(2, -1).T * 3.0
    places = grid + np.random.default_rng(0).uniform(-0.4, 0.4, grid.shape)
    poles = solids([CYLINDER] * 1000, np.insert(places, 2, 2, axis=1), [(0.2, 0.2, 20)] * 1000)
    RobustMPC(Settings())
    with runtime.count_compilations() as compilations:
        flight = flown(trip((10.5, 4.5, 2), 10, obstacles=poles))
    assert compilations.count == 0 and flight.settled() and flight.least_clearance > 0.4


@pytest.mark.parametrize("shape", [{"scenarios": 1}, {"scenarios": 2, "shared_steps": 30}])
def test_other_shapes_of_the_step_return_the_memory_that_they_take(shape, monkeypatch):
    """The loop carries it packed, where a wrong shape of the right size would pass unseen."""
    step, seen = program.step, []

    def watched(*arguments):
        memory, outputs = step(*arguments)
        seen.append(jax.tree.map(np.shape, (arguments[-1], memory)))
        return memory, outputs

    monkeypatch.setattr(program, "step", watched)
    function, arguments = program.packed_step(MPCSettings(**shape))
    jax.eval_shape(function, *arguments)
    taken, returned = seen[-1]
    assert returned == taken
    assert returned.warm.u == (shape["scenarios"], 30, 4)


def test_simulate_repeats_a_seed_and_fails_a_flight_that_falls_short(capsys, tmp_path):
    def simulate(*arguments):
        code = main(["simulate", "--set", "supervisor.max_rate=25", *arguments])
        lines = capsys.readouterr().out.splitlines()
        return code, [line for line in lines if not line.startswith(("step", "picture"))]

    first = simulate("--duration", "7", "--picture", str(tmp_path / "flight.png"))
    assert first[0] == 0 and first == simulate("--duration", "7")
    assert (tmp_path / "flight.png").exists()
    code, lines = simulate("--duration", "1", "--runs", "2", "--jobs", "1", "--seed", "4")
    assert code == 1 and lines[-1].endswith("4, 5")
    assert simulate("--set", "vehicle.mas=2")[0] == 2


@pytest.mark.parametrize("limit", [{"limits.tilt": 0.3}, {"mpc.disturbance_sigma": 4}])
def test_scenarios_beyond_the_limits_do_not_drag_a_hover_away(limit):
    flight = flown(trip((0, 0, 2), 6, wind=Wind((0, 2.5, 0))), limit, linger=np.inf)
    assert flight.distance[-1] < 0.1


def test_a_low_speed_limit_is_flown():
    flight = flown(trip((5, 0, 2), 3), {"limits.speed": 0.3})
    assert 0.23 < flight.state[-1, 3] < 0.3


def test_simulate_takes_off_from_the_ground():
    settings = updated(Settings(), {"flight.start": "ground", "supervisor.max_rate": 25})
    flight = Run("crosswind", settings, duration=4.5).fly()
    assert flight.state[0, 2] == 0 and flight.wrench[0, 0] < 1 and flight.state[-1, 2] > 1.4
