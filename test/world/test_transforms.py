"""The one transform buffer of the nodes and of replay."""

import copy
import math

import numpy as np
import pytest

from ucenter_ros.world import transforms
from ucenter_ros.world.transforms import SECOND, Link, TransformBuffer

LEVEL, QUARTER = (1.0, 0.0, 0.0, 0.0), np.sqrt([0.5, 0, 0, 0.5])


def ns(seconds):
    return round(seconds * SECOND)


def track(parent, child, begin, end, speed=0.0):
    """At 100 Hz, along x, from the parent's origin at 100 s."""
    times = np.arange(round(100 * begin), round(100 * end) + 1) / 100
    return [Link(ns(t), parent, child, ((speed * (t - 100), 0.0, 0.0), LEVEL)) for t in times]


def heard(*tracks, now, clock=None):
    buffer = TransformBuffer()
    buffer.advance(ns(clock or now), ns(now))
    for links in tracks:
        buffer.add(links)
    return buffer


def x(buffer, target, source, seconds=0):
    found = buffer.resolve(target, source, ns(seconds))
    return found and round(found.translation[0], 6)


def test_links_are_chained_inverted_and_interpolated():
    first = Link(ns(100), "map", "cart", ((1, 2, 0), LEVEL))
    buffer = heard([first, Link(ns(102), "map", "cart", ((1, 4, 0), -2 * QUARTER))], now=102)
    buffer.add([Link(ns(5), "map", "odom", ((1, 0, 0), QUARTER))], static=True)
    between = buffer.resolve("odom", "cart", ns(100.5))
    assert np.allclose(between.translation, (2.5, 0, 0))
    half = -3 * math.pi / 16
    assert np.allclose(between.quaternion, (math.cos(half), 0, 0, math.sin(half)))
    assert x(buffer, "odom", "cart") == 4 and x(buffer, "odom", "nowhere") is None
    assert "nothing on /tf" in buffer.explain("odom", "nowhere", 0)


def test_time_zero_is_the_latest_time_common_to_the_links_that_move():
    vehicle, cart = track("map", "base", 100, 102, 2.0), track("map", "cart", 100, 101.85, 3.0)
    assert x(heard(vehicle, cart, now=102), "base", "cart") == 1.85


@pytest.mark.parametrize("stamp", [0, 102, 102.005])
def test_a_slow_link_that_stands_still_does_not_put_the_vehicle_back(stamp):
    slow, fast = track("map", "odom", 99, 101.25), track("odom", "base", 99, 102, 2.0)
    buffer = heard(slow, fast, now=stamp or 102)
    buffer.add([Link(0, "base", "camera", ((0.1, 0, 0), LEVEL))], static=True)
    assert x(buffer, "map", "camera", stamp) == pytest.approx(2 * ((stamp or 102) - 100) + 0.1)


def test_one_correction_of_the_map_is_not_taken_for_motion():
    corrected = Link(ns(101.3), "map", "odom", ((1.5, 0, 0), LEVEL))
    buffer = heard(track("map", "odom", 98, 101.25), [corrected], now=102)
    assert x(buffer, "map", "odom") == x(buffer, "map", "odom", 101.4) == 1.5


@pytest.mark.parametrize("stamp", [0, 102])
@pytest.mark.parametrize("age, speed", [(60, 0.0), (0.75, 2.0)])
def test_a_stale_link_is_refused_with_its_age(stamp, age, speed):
    buffer = heard(track("map", "base", 99 - age, 102 - age, speed), now=102)
    assert x(buffer, "map", "base", stamp) is None
    assert f"map -> base is {age:.2f} s old" in buffer.explain("map", "base", ns(stamp))


def test_a_stale_link_off_the_chain_does_no_harm():
    buffer = heard(track("map", "odom", 40, 41), track("odom", "base", 101, 102, 1.0), now=102)
    assert x(buffer, "odom", "base") == 2


def test_a_late_sample_takes_its_place_and_the_others_stay():
    late = Link(ns(100.505), "map", "base", ((7, 0, 0), LEVEL))
    buffer = heard(track("map", "base", 100, 102, 1.0), [late], now=102)
    assert [x(buffer, "map", "base", t) for t in (100.2, 100.505, 101.5, 0)] == [0.2, 7, 1.5, 2]


@pytest.mark.parametrize(
    "pose",
    [((math.nan, 0, 0), LEVEL), ((0, 0, 0), (0, 0, 0, 0)), ((0, 0, 0), (math.inf, 0, 0, 0))],
)
def test_what_is_no_rigid_motion_is_left_out(pose):
    broken = Link(ns(102), "map", "base", pose)
    assert x(heard(track("map", "base", 101, 102, 1.0), [broken], now=102), "map", "base") == 2


def test_one_stamp_far_in_the_future_does_not_block_the_link():
    wild = Link(ns(9e8), "map", "base", ((7, 0, 0), LEVEL))
    buffer = heard(track("map", "base", 100, 101), [wild], track("map", "base", 101, 102), now=102)
    assert x(buffer, "map", "base") == 0


def test_a_clock_that_turns_back_forgets_the_future():
    buffer = heard(track("map", "base", 100, 108, 1.0), now=108)
    buffer.advance(ns(100), ns(100))
    buffer.add(track("map", "base", 100, 103, -1.0)[::7])
    buffer.advance(ns(103), ns(103))
    assert x(buffer, "map", "base", 102.5) == -2.5


def test_transforms_may_be_on_the_nodes_clock_while_the_odometry_is_not():
    buffer = heard(track("map", "base", 100, 102, 1.0), now=5000, clock=102)
    assert [x(buffer, "map", "base", t) for t in (0, 101, 5000)] == [2, 1, 2]
    buffer.advance(ns(162), ns(5060))
    assert x(buffer, "map", "base") is None


def test_a_loop_of_frames_ends_and_old_frames_make_room(monkeypatch):
    monkeypatch.setattr(transforms, "MAX_FRAMES", 20)
    buffer = heard(track("a", "b", 102, 102), track("b", "a", 102, 102), now=102)
    assert x(buffer, "a", "c") is None
    for number in range(100):
        buffer.add([Link(ns(102) + number, "map", f"object {number}", ((1, 0, 0), LEVEL))])
    assert (x(buffer, "map", "object 0"), x(buffer, "map", "object 99")) == (None, 1)


def test_a_copy_goes_its_own_way():
    buffer = heard(track("map", "base", 100, 102), now=102)
    copy.copy(buffer).add([Link(ns(102), "map", "base", ((7, 0, 0), LEVEL))])
    assert x(buffer, "map", "base") == 0
