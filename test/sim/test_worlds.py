"""Flights that need a search or a map, and the worlds and sensors that they are flown with."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from ucenter_ros.cli.main import main
from ucenter_ros.control import Goal, Settings, TimedPath
from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID
from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.loop import fly
from ucenter_ros.sim.missions import Mission, hover, mission, solids, through
from ucenter_ros.sim.sensors import DepthCamera, Lidar
from ucenter_ros.sim.worlds import Cubes, rays, read_world
from ucenter_ros.world.search.routes import spiral

QUICK = {"supervisor.max_rate": 25, "map.size": [16, 16, 4], "vehicle.motor_time_constant": 0.03}
LIDAR = Lidar(rays=5760)


def walls(*spans, height=30):
    """From (x, y) to (x, y), 0.2 m thick."""
    ends = np.array(spans, float).reshape(-1, 2, 2)
    centres = np.insert(ends.mean(axis=1), 2, height / 2, axis=1)
    halves = np.insert(abs(ends[:, 1] - ends[:, 0]) / 2 + 0.1, 2, height / 2, axis=1)
    return solids([BOX] * len(ends), centres, halves)


def trip(goal, seconds, obstacles, **more):
    return Mission("", hover((0, 0, 2)), seconds, (Goal(np.array(goal, float)),), obstacles, **more)


def flown(world, linger=0.1, **parameters):
    """The flight, and the codes of its faults."""
    codes = set()
    flight = fly(
        world, updated(Settings(), QUICK | parameters), "rotors", linger=linger,
        watch=lambda _, supervisor: codes.update(fault.code for fault in supervisor.events()),
    )  # fmt: skip
    return flight, codes


ROOM = (2, -2, 2, 2), (-2, 2, 2, 2), (-2, -2, 2, -2), (-2, -2, -2, -0.7), (-2, 0.7, -2, 2)
CORRIDOR = (-1, -1, 4, -1), (4, -1, 4, 3), (4, 3, 7, 3), (-1, 1, 2, 1), (2, 1, 2, 5), (2, 5, 7, 5)


def test_a_huge_box_is_gone_round_without_a_wrong_turn():
    box = solids([BOX], [(17.5, 0, 7.5)], [(12.5, 12.5, 7.5)])
    flight, _ = flown(trip((35, 0, 2), 14, box), **{"limits.speed": 7})
    length = np.linalg.norm(np.diff(flight.state[:, :3], axis=0), axis=1).sum()
    assert flight.settled() and flight.least_clearance > 0.4
    assert flight.state[:, 0].min() > -0.1 and length < 57  # the shortest way is 53 m


@pytest.mark.parametrize(
    "spans, goal", [(ROOM, (4, 0, 2)), ((*CORRIDOR, (-1, -1, -1, 1)), (6, 4, 2))]
)
def test_a_door_behind_the_vehicle_and_a_corridor_with_two_corners(spans, goal):
    flight, _ = flown(trip(goal, 12, walls(*spans)))
    assert flight.settled() and flight.least_clearance > 0.4


def test_a_goal_that_cannot_be_reached_ends_in_a_calm_hover_at_the_nearest_place():
    shut = walls(*ROOM[:3], (-2, -2, -2, 2))
    flight, codes = flown(trip((5, 1, 2), 5, shut), **{"limits.fence_max": [50, 50, 4]})
    assert "no_route" in codes and np.abs(flight.state[-25:, 3:6]).max() < 0.08
    assert flight.state[-1, :3] == pytest.approx((1.3, 1, 2), abs=0.25)


def test_a_floor_and_a_wall_of_voxels_in_one_marker():
    floor = np.mgrid[-75:75, -75:75, -1:0].reshape(3, -1).T
    wall = np.mgrid[20:21, -15:15, 0:50].reshape(3, -1).T
    world = through(Cubes(0.1, {1: np.vstack([floor, wall])}), (0, 0, 1), (4, 0, 1), 8)
    flight, codes = flown(world)
    assert flight.settled() and flight.least_clearance > 0.4 and codes <= {"solve_slow"}

    flight, codes = flown(replace(world, goals=(Goal(np.array([2.0, 0, 1])),), duration=2.5))
    assert "goal_in_obstacle" in codes and 1.2 < flight.state[-1, 0] < 1.55

    straight = TimedPath(np.array([0.0, 2.5]), np.array([[0.0, 0, 1], [4, 0, 1]]))
    flight, _ = flown(replace(world, path=straight, duration=3.0), linger=np.inf)
    assert flight.least_clearance > 0.35


def test_the_lidar_finds_the_door_behind_the_vehicle():
    flight, _ = flown(trip((4, 0, 2), 14, walls(*ROOM), sensor=LIDAR))
    assert flight.settled() and flight.least_clearance > 0.4


def test_speed_is_held_so_as_to_stop_within_a_short_lidar_range():
    world = trip((30, 0, 2), 4, walls((9, -40, 9, 40)), sensor=replace(LIDAR, range=3.0))
    flight, _ = flown(world, **{"limits.speed": 12})
    assert 2 < flight.state[:, 3].max() < 3.6 and flight.least_clearance > 0.4


def test_a_camera_looks_before_it_flies_backwards():
    post = solids([CYLINDER], [(-1.5, 0, 5)], [(0.3, 0.3, 5)])
    flight, _ = flown(trip((-3.5, 0, 2), 9, post, sensor=DepthCamera(80, 48, rate=10)))
    moved = flight.state[(flight.state[:, 0] < -0.2).argmax()]
    assert abs(2 * np.arctan2(moved[9], moved[6])) > 2
    assert flight.settled() and flight.least_clearance > 0.4


def test_a_lidar_climbs_to_a_goal_overhead_without_entering_its_blind_cone():
    roof = solids([BOX], [(0, 0, 3)], [(0.5, 0.5, 0.05)])
    flight, _ = flown(
        trip((0, 0, 4), 15, roof, sensor=LIDAR), **{"map.lidar_elevation": [-0.5, 0.5]}
    )
    assert flight.settled() and flight.least_clearance > 0.35


@pytest.mark.parametrize("shape", [BOX, CYLINDER, ELLIPSOID])
def test_a_ray_ends_on_the_surface(shape):
    scene = mission("course", shape)
    scene = replace(scene, obstacles=scene.obstacles._replace(shape=np.full(20, shape)))
    origin, directions = scene.start[:3], spiral(400)
    found = rays.ranges(origin, directions, 15.0, scene.obstacles, None, None)
    ends = origin + (directions * found[:, None].clip(0, 15))[np.isfinite(found)]
    assert len(ends) > 5 and max(abs(scene.clearance(0, end)) for end in ends) < 1e-3


HEADER = "FIELDS i x y z\nSIZE 2 4 4 4\nTYPE U F F F\nCOUNT 1 1 1 1\nPOINTS 2\nDATA {}\n"
COLUMNS = struct.pack("<2H6f", 7, 7, 0.15, np.nan, -0.25, 0, 1.05, 0)
OCTREE = b"# Octomap\nres 0.1\ndata\n\x00\xc0" + b"\x03\x00" * 14 + b"\x08\x00"


@pytest.mark.parametrize(
    "name, content, cell",
    [
        ("a.pcd", (HEADER.format("ascii") + "7 .15 -.25 1.05\n7 nan 0 0\n").encode(), (1, -3, 10)),
        (
            "b.PCD",
            HEADER.format("binary").replace("\n", "\r\n").encode()
            + struct.pack("<H3fH3f", 7, 0.15, -0.25, 1.05, 7, 0, 0, 0),
            (1, -3, 10),
        ),
        (
            "c.pcd",
            HEADER.format("binary_compressed").encode() + struct.pack("<IIB", 29, 28, 27) + COLUMNS,
            (1, -3, 10),
        ),
        ("d.bt", OCTREE, (1, 0, 0)),
    ],
)
def test_a_world_is_read_whole_or_refused_by_name(name, content, cell, tmp_path):
    (path := tmp_path / name).write_bytes(content)
    assert read_world(path).cells.tolist() == [list(cell)]
    for damaged in (content[:-9], content[:12], b""):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=name):
            read_world(path)


def test_the_public_worlds_are_read_and_flown(recordings, capsys):
    worlds = recordings / "worlds"
    scan = read_world(worlds / "room_scan1.pcd")
    assert np.ptp(scan.centres, axis=0) == pytest.approx((29.2, 14.4, 3.1))
    trip = "--start -1.72 -4.17 1 --goal 3.23 0.27 1 --linger 0.1 --set supervisor.max_rate=25"
    world = str(worlds / "forests" / "forest0.bt")
    assert main(["simulate", "--world", world, "--sensor", "lidar", *trip.split()]) == 0
    assert main(["simulate", "--world", world]) == 2
    assert "--start" in capsys.readouterr().err
