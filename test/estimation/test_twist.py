"""The twists of real odometry sources: each mistake is named, and its remedy gives the truth."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ucenter_ros.control.faults import Faults
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.types import Odometry
from ucenter_ros.estimation.gate import Gate
from ucenter_ros.estimation.twist import Twist
from ucenter_ros.parameters.declare import updated

TILT = Rotation.from_rotvec([0.0, 0.6, 0.0])
SOURCES = {
    "body": lambda v, w, attitude: (attitude.inv().apply(v), attitude.inv().apply(w)),
    "world": lambda v, w, attitude: (v, w),
    "world, no rates": lambda v, w, attitude: (v, 0 * w),
    "zeros": lambda v, w, attitude: (0 * v, 0 * w),
    "degrees": lambda v, w, attitude: (
        attitude.inv().apply(v),
        np.degrees(attitude.inv().apply(w)),
    ),
    "unknown": lambda v, w, attitude: (np.nan * v, np.nan * w),
}


def circle(source, parameters, noise=0.0):
    """The last state, its truth, and the faults of a tilted vehicle that flies a circle."""
    settings, rng = updated(Settings(), parameters), np.random.default_rng(0)
    gate, twist, faults = Gate(), Twist(), Faults()
    for t in np.arange(1, 2.5, 0.01):
        attitude, w = Rotation.from_rotvec([0, 0, t]) * TILT, np.array([0.0, 0, 1])
        position, v = (
            2 * np.array([np.cos(t), np.sin(t), 1]),
            2 * np.array([-np.sin(t), np.cos(t), 0]),
        )
        linear, angular = SOURCES[source](v, w, attitude)
        q = np.roll(attitude.as_quat(), 1)
        given = np.concatenate([position + rng.normal(0, noise, 3), linear, q, angular])
        faults.time = t
        reading = gate.admit(Odometry(round(t * 1e9), given), t, settings.expected, faults)
        state = twist.state(reading, gate.previous, settings.odom, faults)
    truth = np.concatenate([position, v, q, attitude.inv().apply(w)])
    return state, truth, " ".join(fault.message for fault in faults.current())


@pytest.mark.parametrize(
    "source, parameters, advice",
    [
        ("world", {}, "set odom.twist_frame to world"),
        ("body", {"odom.twist_frame": "world"}, "set odom.twist_frame to body"),
        ("world, no rates", {"odom.twist_frame": "world"}, "angular twist is zero"),
        ("zeros", {}, "linear twist is zero"),
        ("zeros", {"odom.derive_twist": "linear"}, "set odom.derive_twist to both"),
        ("degrees", {}, "degrees a second: set odom.derive_twist to angular"),
    ],
)
def test_a_mistake_is_named(source, parameters, advice):
    assert advice in circle(source, parameters)[2]


@pytest.mark.parametrize(
    "source, frame, derive",
    [
        ("body", "body", "none"),
        ("world", "world", "none"),
        ("world, no rates", "world", "angular"),
        ("degrees", "body", "angular"),
        ("zeros", "body", "both"),
        ("unknown", "body", "both"),
    ],
)
def test_the_right_settings_give_the_true_state(source, frame, derive):
    state, truth, faults = circle(source, {"odom.twist_frame": frame, "odom.derive_twist": derive})
    assert np.allclose(state, truth, atol=0.03) and not faults


def test_noisy_positions_raise_no_alarm():
    assert not circle("body", {}, noise=0.03)[2]
