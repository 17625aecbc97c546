"""From the bytes of a scan to occupied cells, seen space and distances."""

import concurrent.futures
import copy
import threading
import time

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from ucenter_ros.control.faults import Faults
from ucenter_ros.errors import InputError
from ucenter_ros.sim.sensors import OPTICAL_FRAME, OPTICAL_MOUNT
from ucenter_ros.world import poses
from ucenter_ros.world.errands import Entry, Errands, Lane, Reenactment, Workers
from ucenter_ros.world.mapping import voxels
from ucenter_ros.world.mapping.atlas import Atlas, Vehicle
from ucenter_ros.world.mapping.field import centre_distance, distance_field
from ucenter_ros.world.mapping.ranges import MAX_POINTS, Camera, Cloud, Depth, cloud_of
from ucenter_ros.world.mapping.settings import MapSettings
from ucenter_ros.world.markers import Voxels
from ucenter_ros.world.poses import Transform
from ucenter_ros.world.search.space import is_seen

POINTS = np.array([[1.0, 2, 3], [-4, 5, 0.5], [7, -8, 9], [0.25, 0, -1]])
WALL = np.mgrid[3.02:3.03, -1:1:0.04, -1:1:0.04].reshape(3, -1).T  # ahead of a sensor
CAMERA = Camera(40, 30, (30.0, 30.0), (19.5, 14.5))
SETTINGS = MapSettings(enabled=True, size=(12.0, 12.0, 4.0))


def packed(offsets, kind, step, height=1, padding=0, row_step=None):
    layout = {"names": list("xyz"), "formats": [kind] * 3, "offsets": offsets, "itemsize": step}
    rows = np.zeros(len(POINTS), layout)
    rows["x"], rows["y"], rows["z"] = POINTS.T
    data = b"".join(row.tobytes() + b"\xff" * padding for row in rows.reshape(height, -1))
    code, width = {"4": 7, "8": 8}[kind[-1]], len(POINTS) // height
    fields = (("ring", 0, 4), *((name, at, code) for name, at in zip("xyz", offsets, strict=True)))
    row_step = width * step + padding if row_step is None else row_step
    return Cloud(0, "", height, width, fields, kind[0] == ">", step, row_step, data)


@pytest.mark.parametrize(
    "cloud",
    [
        packed((0, 4, 8), "<f4", 26),  # Livox
        packed((21, 9, 2), "<f4", 48),
        packed((0, 8, 16), "<f8", 32),
        packed((0, 4, 8), ">f4", 16),
        packed((0, 4, 8), "<f4", 16, height=2, padding=6),
        packed((0, 4, 8), "<f4", 16, height=2, row_step=64),  # RealSense, when wrong
        packed((0, 4, 8), "<f4", 16, height=2, row_step=0),
    ],
)
def test_a_cloud_reads_the_same_in_any_layout(cloud):
    assert (cloud.rays().ends == POINTS).all()


def image(depths, encoding="32FC1", stamp=0, camera=CAMERA):
    depths = np.broadcast_to(depths, (30, 40)).astype({"32FC1": "<f4"}.get(encoding, "<u2"))
    step, data = 40 * depths.itemsize, depths.tobytes()
    return Depth(stamp, OPTICAL_FRAME, 30, 40, encoding, False, step, data, camera)


GOOD = cloud_of(POINTS, 0, "")


@pytest.mark.parametrize(
    "scan, named",
    [
        (GOOD._replace(data=GOOD.data[:-1]), "truncated"),
        (GOOD._replace(fields=GOOD.fields[:2]), "no field 'z'"),
        (GOOD._replace(point_step=8), "beyond its point_step"),
        (GOOD._replace(width=MAX_POINTS + 1), "limit"),
        (image(2.0, camera=None), "no camera_info"),
        (image(2.0, camera=CAMERA._replace(focal=(0.0, 0.0))), "focal"),
        (image(2.0, "rgb8"), "rgb8"),
        (image(0, "16UC1"), "no valid pixel"),
        (image(2.0)._replace(height=31), "truncated"),
    ],
)
def test_a_scan_that_cannot_be_read_says_why(scan, named):
    with pytest.raises(InputError, match=named):
        scan.rays()


def test_depth_is_along_z_in_metres_or_millimetres():
    ends = image(2.0).rays().ends
    assert np.allclose(ends, image(2000, "16UC1").rays().ends)
    assert np.allclose(ends[[0, -1]], [[-1.3, -29 / 30, 2], [1.3, 29 / 30, 2]])


@pytest.mark.parametrize("reach", [1, 2, 5, 6, 9, 12, 15])
def test_the_field_is_the_exact_transform_within_its_reach(reach):
    cells = np.random.default_rng(0).integers(-12, 12, (15, 3))
    field = distance_field(cells, cells, np.array([[-99] * 3, [99] * 3]), 0.1, reach / 10)
    assert (field.squares == 0).sum() == 15
    exact = np.rint(distance_transform_edt(field.squares) ** 2)
    assert (exact.clip(0, reach**2) == field.squares).all()


def test_the_field_of_a_huge_marker_has_a_window_that_the_vehicle_can_leave(monkeypatch):
    monkeypatch.setattr(voxels, "_MOST_CELLS", 500_000)
    row = np.outer(np.arange(20_000), [0.1, 0.1, 0])
    lists = (Voxels(("", 0), row, (0.1,) * 3, ((5.0, 0, 0), poses.IDENTITY[1])),)
    marked = voxels.marked(lists, np.array([905.0, 900, 1]), 0.6)
    assert centre_distance(marked.placed(lists), (905.0, 900.0, 0.4)) == pytest.approx(0.4)
    assert marked.covers(lists[0].pose, np.array([906.0, 901, 1]))
    assert not marked.covers(lists[0].pose, np.array([915.0, 910, 1]))


class Mapper:
    """An atlas on a vehicle that starts at (0, 0, 2), and steps at 50 Hz."""

    def __init__(self, velocity=(0, 0, 0), errands=None):
        mount = Transform(*map(np.array, OPTICAL_MOUNT))
        known = {("base_link", OPTICAL_FRAME): mount}
        self.atlas = Atlas(SETTINGS, lambda *ask: known.get(ask[:2]), None, errands or Errands())
        self.velocity, self.stamp, self.faults = np.array(velocity), 10**9, Faults()
        self.step(10)

    def step(self, count=1):
        for _ in range(count):
            self.stamp += 20_000_000
            time = self.stamp * 1e-9
            pose = (0, 0, 2) + (time - 1) * self.velocity, poses.IDENTITY[1]
            vehicle = Vehicle(time, time, pose, "odom", "base_link")
            self.terrain = self.atlas.terrain(vehicle, (), False, SETTINGS, 0.5, self.faults)

    def scan(self, scan, times=1, age=0.0):
        """The occupied cells' centres, after a scan or a cloud's points."""
        scan = cloud_of(scan, 0, "base_link") if isinstance(scan, np.ndarray) else scan
        for _ in range(times):
            self.atlas.scans.hear(scan._replace(stamp=self.stamp - round(age * 1e9)), SETTINGS, 0.5)
            self.step(2)
        return self.atlas.scans.centres()

    def sees(self, *point):
        return is_seen(self.terrain.seen, point, (0, 0, 2))


def test_no_return_and_the_vehicle_itself_are_no_obstacles():
    junk = [[np.nan, 1, 1], [np.inf, 0, 0], [0, 0, 0], [1e30, 0, 0], [0.2, 0.2, 0.05]]
    assert np.allclose(Mapper().scan(np.array([*junk, [2.03, 0.03, 0.03]])), [[2.05, 0.05, 2.05]])


def test_space_is_free_up_to_a_return_and_unknown_behind_it_and_out_of_view():
    mapper = Mapper()
    assert mapper.terrain.halted
    mapper.scan(WALL)
    assert not mapper.terrain.halted and mapper.sees(2.5, 0, 2) and mapper.sees(-2.5, 0, 2)
    assert not (mapper.sees(3.6, 0, 2) or mapper.sees(0, 0, 3))
    assert centre_distance(mapper.terrain.scanned, (2.55, 0.05, 2.05)) == pytest.approx(0.5)


def test_a_scan_is_placed_by_the_pose_at_its_stamp():
    assert Mapper(velocity=(5, 0, 0)).scan(WALL, age=0.13)[:, 0] == pytest.approx(3.35)


def test_the_rays_of_a_registered_cloud_start_at_the_vehicle():
    mapper = Mapper(velocity=(0, 100, 0))
    cloud = cloud_of(np.vstack([WALL + (0, 20, 2), np.zeros(3)]), 0, "odom")
    mapper.atlas.scans.hear(cloud._replace(stamp=mapper.stamp), SETTINGS, 0.5)
    mapper.step()
    assert mapper.atlas.scans.centres().mean(axis=0) == pytest.approx((3.05, 20, 2), abs=0.06)
    assert mapper.sees(2.0, 20, 2) and not mapper.sees(3.6, 20, 2)


@pytest.mark.parametrize("behind", [WALL * 1.7, np.array([[-5.0, y, 0] for y in (-1, 0, 1)])])
def test_what_has_left_is_cleared_with_or_without_a_return_from_behind_it(behind):
    mapper = Mapper()
    mapper.scan(WALL * (1, 0.5, 0.2))
    assert (mapper.scan(behind)[:, 0].round(2) == 3.05).any()  # one scan may have missed it
    assert not (mapper.scan(behind, times=2)[:, 0].round(2) == 3.05).any()


def test_a_camera_sees_ahead_only_and_too_near_erases_nothing():
    mapper, near = Mapper(), np.where(np.arange(40) < 3, 4000, 0)
    before = mapper.scan(image(620, "16UC1"))
    assert before[:, 0] == pytest.approx(0.65) and mapper.terrain.gaze == pytest.approx(0)
    assert not mapper.sees(-1, 0, 2)
    after = mapper.scan(image(near, "16UC1"), times=4)
    assert (after[:, 0] < 0.7).sum() > 0.7 * len(before)


def test_a_copy_keeps_its_own_map():
    mapper = Mapper()
    mapper.scan(WALL)
    twin, cells = copy.copy(mapper.atlas), mapper.atlas.scans.centres()
    assert not np.array_equal(mapper.scan(WALL * 1.5, times=3), cells)
    assert np.array_equal(twin.scans.centres(), cells)


def test_what_a_step_begins_starts_after_it_even_if_the_step_raises():
    workers = Workers(lambda _: None)
    with pytest.raises(KeyError), workers.deferring():
        errand = workers.begin(Lane.ROUTE, 1.0, lambda: 7)
        assert not concurrent.futures.wait([errand.future], 0.05).done
        raise KeyError
    assert errand.future.result(60) == 7
    workers.close()


def test_a_step_does_not_wait_for_a_worker_and_its_journal_says_when_it_took_the_work_up():
    journal, gate = [], threading.Event()
    workers = Workers(journal.append)
    errand = workers.begin(Lane.ROUTE, 1.0, gate.wait)
    assert not workers.take(errand, 1.5)
    gate.set()
    while not workers.take(errand, 1.6):
        time.sleep(0.001)
    workers.close()
    script = Reenactment()
    script.tell(Entry.of(journal[0].numbers()))
    again = script.begin(Lane.ROUTE, 1.0, list)
    assert [script.take(again, step) for step in (1.5, 1.6)] == [False, True]
