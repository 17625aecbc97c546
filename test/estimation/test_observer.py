"""The observer and the rotors' model, against the plant and against quadrature."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ucenter_ros.control.settings import Settings
from ucenter_ros.estimation.estimator import Estimator
from ucenter_ros.estimation.observer import STILL_BAND, observe
from ucenter_ros.estimation.response import Bank, Response
from ucenter_ros.estimation.rotors import Rotors, allocate
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import hover, mission
from ucenter_ros.sim.plants import make_plant
from ucenter_ros.sim.wind import Wind

SLOW = updated(Settings(), {"vehicle.motor_time_constant": 0.06, "vehicle.command_delay": 0.035})
INERTIA = np.array([1.0, *SLOW.vehicle.inertia])


def estimates(settings, wind, period=0.01):
    """The estimates over two seconds of wild open-loop commands."""
    world = dataclasses.replace(mission("crosswind"), wind=Wind(wind))
    plant, rotors = make_plant("ideal", world, SLOW), Rotors(settings.vehicle)
    estimate, found = None, []
    for time in np.arange(0, 2, period):
        estimate = observe(
            estimate, time, plant.measure(), rotors, settings.vehicle, settings.observer
        )
        found.append(estimate.disturbance)
        wrench = np.array([10 + 5 * np.sin(9 * time), *(0.2 * np.cos(time * np.array([7, 11, 5])))])
        plant.command(wrench, np.zeros(3))
        rotors.send(time, wrench / INERTIA)
        plant.advance(period)
    return np.array(found)


@pytest.mark.parametrize("period", [0.0025, 0.01, 0.025])
def test_it_converges_to_a_known_wind_whatever_the_rate(period):
    found = estimates(SLOW, (0.5, 2.5, -1.0), period)
    assert abs(found[len(found) // 2 :] - [0.5, 2.5, -1, 0, 0, 0]).max() < 0.03


def test_delay_and_lag_are_not_mistaken_for_a_disturbance():
    assert abs(estimates(SLOW, (0, 0, 0))).max() < 0.02
    assert abs(estimates(Settings(), (0, 0, 0))).max() > 0.5


def test_a_rate_loop_does_not_inherit_the_lag_of_a_mistaken_torque_model(monkeypatch):
    found = iter([Response(0.0, 0.09, 3.0), Response(0.08, 0.0, 1.0, 40.0)])
    monkeypatch.setattr(Bank, "better", lambda *_: next(found))
    estimator, lags = Estimator(SLOW.vehicle, SLOW.observer), []
    for time in (0.0, 0.01):
        estimator.observe(time, hover((0, 0, 2)))
        lags.append(estimator.response.lag)
    assert lags == [0.09, SLOW.vehicle.motor_time_constant]


def test_switched_off_it_estimates_nothing():
    assert not estimates(updated(SLOW, {"observer.enabled": False}), (0, 2.5, -1)).any()


@pytest.mark.parametrize("control", [(0, 0, 0, 0), (20, 30, -30, 10)])
def test_it_does_not_wind_up_on_a_vehicle_that_cannot_move(control):
    estimate, rotors = None, Rotors(SLOW.vehicle)
    for time in np.arange(0, 5, 0.01):
        estimate = observe(estimate, time, hover((0, 0, 0)), rotors, SLOW.vehicle, SLOW.observer)
        rotors.send(time, np.array(control, float))
    assert (abs(estimate.disturbance) <= STILL_BAND + 1e-9).all()


def test_the_mean_control_is_the_integral_of_the_acting_one():
    rotors, rng = Rotors(SLOW.vehicle), np.random.default_rng(0)
    for time in [*np.cumsum(rng.uniform(0.002, 0.03, 40)), 0.4]:  # the last replaces later ones
        rotors.send(time, rng.uniform(0, 10, 4))
    dense = np.mean([rotors.at(time) for time in np.linspace(0.3, 0.6, 3001)], axis=0)
    assert rotors.mean(0.3, 0.6) == pytest.approx(dense, abs=2e-3)


@given(st.lists(st.floats(-50, 50), min_size=4, max_size=4))
def test_an_allocated_wrench_saturates_no_rotor(asked):
    vehicle = SLOW.vehicle
    wrench = allocate(np.array(asked), vehicle)
    signs = np.array([[1, -1, 1], [-1, -1, -1], [-1, 1, 1], [1, 1, -1]])
    shares = wrench[0] / vehicle.max_thrust + signs @ (wrench[1:] / vehicle.max_torque) / 2
    assert (abs(shares - 0.5) <= 0.5 + 1e-9).all()
    assert allocate(wrench, vehicle) == pytest.approx(wrench, abs=1e-9)


def test_yaw_and_thrust_give_way_to_roll():
    assert allocate(np.array([20.0, 2.0, 0.0, 3.0]), SLOW.vehicle) == pytest.approx([16, 2, 0, 0])
