"""The two things that a bridge learns: the hover throttle, and the autopilot's clock."""

import math

import numpy as np
import pytest

from ucenter_ros.autopilot.clock import Clock
from ucenter_ros.autopilot.frames import Estimate
from ucenter_ros.autopilot.throttle import Throttle

LEVEL, STILL = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)


def test_the_hover_throttle_follows_a_sagging_battery_through_noise_and_motor_lag():
    learner, noise = Throttle(4.0), np.random.default_rng(0)
    learner.seed(0.3)
    climb, lift, errors = 0.0, 1.0, []
    for step in range(9000):
        time = step / 100
        true_hover = 0.4 + 0.1 * time / 90
        throttle = true_hover * (1 + 0.2 * math.cos(2 * time))
        lift += 0.2 * (throttle / true_hover - lift)
        climb += 9.81 * (lift - 1) / 100
        velocity = (0.0, 0.0, climb + noise.normal(0, 0.05))
        learner.learn(Estimate(round(time * 1e9), STILL, velocity, LEVEL, STILL), throttle)
        errors.append(learner.hover / true_hover - 1)
    assert np.abs(errors[2000:]).max() < 0.03


def test_the_grounds_push_is_not_taken_for_thrust():
    learner = Throttle(4.0)
    learner.seed(0.5)
    for step in range(1000):
        learner.learn(Estimate(step * 10_000_000, STILL, STILL, LEVEL, STILL), 0.2)
    assert learner.hover == 0.5


@pytest.mark.parametrize("drift", [-1e-4, 1e-4, -0.02])
def test_a_message_that_was_held_up_keeps_the_time_of_its_sample(drift):
    clock, jitter = Clock(), np.random.default_rng(0)
    clock.note_round_trip(0.008)
    errors, arrival = [], 0.0
    for step in range(3000):
        taken = 500.0 + step / 100
        held = 0.05 if step % 200 == 100 else jitter.exponential(0.002)
        arrival = max(arrival, taken + 0.004 + held)
        errors.append(clock.local(7.0 + step / 100 * (1 + drift), arrival) - taken)
    assert np.abs(errors[50:]).max() < 0.006
