"""MarkerArray semantics, and the velocities estimated from them."""

import numpy as np
import pytest

from ucenter_ros.control.faults import Faults
from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID, Marker, Transform
from ucenter_ros.world import tracks
from ucenter_ros.world.settings import ObstacleSettings

QUARTER = tuple(np.sqrt([0.5, 0, 0, 0.5]))
DELETE, DELETEALL = 2, 3


class World:
    """The node's clock reads 100 s at first, and the odometry's is `offset` ahead of it."""

    def __init__(self, resolve=None, offset=0.0):
        self.tracks, self.now, self.offset = tracks.Tracks(resolve), 100.0, offset

    def see(self, *markers, after=0.05, frame="map"):
        self.now += after
        self.tracks.edit(markers, self.now, self.now)
        return self.tracks.obstacles(frame, self.now + self.offset, self.now, ObstacleSettings())

    def xs(self, *markers, **options):
        return sorted(self.see(*markers, **options).center[:, 0])

    def faults(self):
        faults = Faults()
        faults.time = self.now
        self.tracks.note_faults(faults)
        return " ".join(fault.message for fault in faults.current())


def at(x, ns="", id=0, **fields):
    return Marker(ns, id, position=(x, 0, 0), **fields)


def test_edits_are_keyed_by_namespace_and_id():
    world = World()
    assert world.xs(at(1, "a"), at(2, "a", 1), at(3, "b"), at(4, "c")) == [1, 2, 3, 4]
    assert world.xs() == [1, 2, 3, 4]
    assert world.xs(at(50, "b"), Marker("a", 1, DELETE), Marker("x", 9, DELETE)) == [1, 4, 50]
    assert world.xs(Marker("c", action=DELETEALL)) == [1, 50]
    assert world.xs(at(7, "d"), Marker(action=DELETEALL), at(8, "e")) == [8]


def test_a_lifetime_counts_from_the_latest_receipt():
    world = World()
    world.see(at(1, lifetime=1.0, stamp=5), at(2, id=1, lifetime=1.0), at(3, id=2, lifetime=1.0))
    assert world.xs(at(1, lifetime=1.0, stamp=5), at(2, id=1), after=0.9) == [1, 2, 3]
    assert world.xs(after=0.9) == [1, 2]
    assert world.xs(after=1e6) == [2]


def test_the_same_object_is_returned_until_something_changes():
    world = World()
    first = world.see(at(1, stamp=100 * 10**9))
    assert world.see(at(1, stamp=101 * 10**9), after=1) is first
    assert world.see(at(1, scale=(2, 2, 2))) is not first


def test_shapes_scales_and_orientation():
    solids = World().see(
        at(0, type=1, scale=(2, -4, 0), orientation=QUARTER),
        at(0, id=1, type=2, scale=(1, 2, 3), orientation=(0, 0, 0, 0)),
        at(0, id=2, type=3, scale=(1, 1, 6), orientation=(2, 0, 0, 0)),
    )
    assert solids.shape.tolist() == [BOX, ELLIPSOID, CYLINDER]
    assert solids.half.tolist() == [[1, 2, 0], [0.5, 1, 1.5], [0.5, 0.5, 3]]
    assert np.allclose(solids.rotation @ (1, 0, 0), [(0, 1, 0), (1, 0, 0), (1, 0, 0)])


def test_lists_hold_points_under_the_pose():
    world, points = World(), np.array([[1.0, 0, 0], [0, 0, 2]])
    solids = world.see(at(5, type=7, points=points, orientation=QUARTER, scale=(2, 0, 0)))
    assert np.allclose(solids.center, [(5, 1, 0), (5, 0, 2)]) and (solids.half == 1).all()
    assert world.xs(at(5, type=6)) == [] and not world.faults()


def test_a_list_moves_only_as_a_whole():
    world, points = World(), np.eye(3)
    world.see(at(0, type=6, points=points))
    assert np.allclose(world.see(at(0.1, type=6, points=points.copy())).velocity, (2, 0, 0))
    assert not world.see(at(0.2, type=6, points=points - 0.1)).velocity.any()


@pytest.mark.parametrize("clears", [False, True])
@pytest.mark.parametrize("stamps", ["odometry", "node", "none", "frozen", "other"])
def test_a_moving_marker_is_where_it_should_be(stamps, clears):
    world = World(offset=5000.0)
    for _ in range(4):
        seen = world.now + 0.05 - (0.2 if stamps in ("odometry", "node") else 0)
        stamp = {"odometry": seen + 5000, "node": seen, "frozen": 100.05, "other": seen + 77}
        marker = at(2 * (seen - 100), stamp=round(stamp.get(stamps, 0) * 1e9))
        solids = world.see(*[Marker(action=DELETEALL)] * clears, marker)
    assert np.allclose(solids.velocity, (2, 0, 0), atol=1e-3)
    now = solids.center + solids.velocity * (world.now + 5000 - solids.stamp)
    assert now[0, 0] == pytest.approx(2 * (world.now - 100), abs=1e-3)


def test_noise_is_filtered_and_a_turn_is_followed():
    world, rng = World(), np.random.default_rng(1)
    xs = np.r_[np.arange(40), 40 - np.arange(40)] * 0.1 + rng.normal(0, 0.03, 80)
    speeds = np.array([world.see(at(x)).velocity[0, 0] for x in xs])
    assert np.abs(speeds[15:40] - 2).max() < 0.25 and np.abs(speeds[58:] + 2).max() < 0.25


def test_a_leap_is_no_velocity_and_silence_stops_a_marker():
    world = World()
    world.see(at(0))
    assert not world.see(at(10)).velocity.any()
    assert world.see(at(10.1)).velocity.any()
    stopped = world.see(after=1.2)
    assert not stopped.velocity.any() and stopped.center[0, 0] == 10.1


def test_a_still_obstacle_seen_from_a_moving_sensor_stands_still():
    def resolve(target, source, stamp):
        return Transform(np.array([0, 3 * (stamp * 1e-9 - 100), 0]), np.array(QUARTER))

    world = World(resolve)
    for t in (0.05, 0.1, 0.15):
        solids = world.see(at(9 - 3 * t, frame="lidar", stamp=round((100 + t) * 1e9)))
    assert np.allclose(solids.center, (0, 9, 0)) and not solids.velocity.any()


def test_only_a_locked_marker_follows_its_frame():
    world = World(lambda *_: Transform(np.array([world.now - 100, 0, 0]), np.eye(4)[0]))
    world.see(at(0, frame="cart"), at(0, id=1, frame="cart", frame_locked=True), after=0)
    solids = world.see(after=0.5)
    assert solids.center[:, 0].tolist() == [0, 0.5] and solids.velocity[:, 0].tolist() == [0, 1]


def test_nothing_is_misplaced_when_the_odometrys_frame_changes():
    world = World()
    world.see(at(1, frame="map"), at(2, id=1))
    assert world.xs(frame="odom") == [2] and "'map'" in world.faults()
    assert world.xs() == [1, 2] and not world.faults()


def test_a_report_ends_with_its_marker():
    world = World()
    world.see(at(1, type=10), at(1, id=1, type=8, lifetime=0.5), at(1, id=2, type=4))
    assert "and 2 more" in world.faults()
    world.see(at(1), Marker(id=2, action=DELETE), after=1)
    assert not world.faults()


def test_markers_past_the_limit_are_reported(monkeypatch):
    monkeypatch.setattr(tracks, "MAX_SOLIDS", 3)
    world = World()
    assert world.xs(*(at(k, id=k) for k in range(5))) == [0, 1, 2] and "limit" in world.faults()
    assert world.xs(Marker(action=DELETEALL), at(4, id=4)) == [4] and not world.faults()


@pytest.mark.parametrize("ids", ["new", "shuffled", "new, with lifetimes"])
def test_walkers_whose_ids_change_are_followed_by_position(ids):
    world, rng = World(), np.random.default_rng(0)
    starts = np.array([[0.0, 0, 1], [1.5, 0.5, 1], [4, 0, 1]])
    velocities = np.array([[1.3, 0, 0], [-1.3, 0, 0], [0, 1.3, 0]])  # the first two pass closely
    for frame in range(12):
        numbers = rng.permutation(3) + (0 if ids == "shuffled" else 3 * frame)
        places = starts + 0.1 * frame * velocities
        lifetime = 0.15 if "lifetimes" in ids else 0.0
        seen = [
            Marker(id=int(n), type=3, position=tuple(p), scale=(0.5, 0.5, 2), lifetime=lifetime)
            for n, p in zip(numbers, places, strict=True)
        ]
        found = world.see(*[Marker(action=DELETEALL)] * (ids == "new"), *seen, after=0.1)
    for place, velocity in zip(places, velocities, strict=True):
        row = np.linalg.norm(found.center - place, axis=1).argmin()
        assert found.velocity[row] == pytest.approx(velocity, abs=0.01)


def test_a_new_marker_beside_one_that_stays_is_not_its_continuation():
    world = World()
    world.see(Marker(id=0, position=(0, 0, 0)))
    found = world.see(Marker(id=1, position=(0.3, 0, 0)), after=0.1)
    assert len(found.shape) == 2 and not found.velocity.any()
