"""One test for each row of the fault table, named after it: the response and the diagnostic."""

import itertools

import numpy as np
import pytest
from rig import PERIOD, Rig, message

from ucenter_ros.control import pilot
from ucenter_ros.control.faults import TABLE
from ucenter_ros.control.types import Goal, Level, Marker, Mode, Phase, TimedPath, Transform
from ucenter_ros.mpc.program import Program
from ucenter_ros.mpc.robust import RobustMPC
from ucenter_ros.sim.missions import hover
from ucenter_ros.sim.plants.rotors import Truth
from ucenter_ros.sim.wind import Wind
from ucenter_ros.world.mapping.ranges import cloud_of


def altered(where, value):
    def spoil(odometry):
        odometry.state[where] = value
        return odometry

    return spoil


def shifted(where, by):
    return lambda odometry: altered(where, odometry.state[where] + by)(odometry)


def aged(seconds):
    return lambda odometry: odometry._replace(stamp=odometry.stamp - round(seconds * 1e9))


def withheld(odometry):
    return None


def goal(x, y, z, frame=""):
    return Goal(np.array([x, y, z], float), 0.0, frame)


def line(times, end=(3, 0, 2)):
    return TimedPath(np.array(times, float), np.linspace((0, 0, 2), end, len(times)))


@pytest.fixture
def rig():
    flying = Rig()
    assert flying.modes(2) == ["ok", "ok"] and not flying.faults()
    return flying


@pytest.fixture
def break_solver(monkeypatch):
    """Gives the real solver a goal of NaN from now on; `undo` of the result ends that."""

    def begin():
        step = RobustMPC.step
        monkeypatch.setattr(
            RobustMPC, "step", lambda *given: step(*given[:4], goal(np.nan, np.nan, np.nan))
        )
        return monkeypatch

    return begin


def test_every_row_has_its_test():
    assert [code for code in TABLE if f"test_{code}" not in globals()] == []


def test_odom_missing():
    rig = Rig()
    assert not any(rig.fly(110, withheld))
    assert "odom_missing" in rig.faults() and rig.supervisor.mode is Mode.WAITING
    assert rig.modes() == ["ok"]


@pytest.mark.parametrize(
    "spoil, named",
    [
        (altered(0, np.nan), "position"),
        (altered(2, 1e9), "position"),
        (altered(4, np.inf), "linear twist"),
        (altered(slice(6, 10), 0.0), "quaternion"),
        (altered(7, np.nan), "quaternion"),
        (altered(12, 300.0), "rad/s"),
        (lambda odometry: odometry._replace(frame="odom_ned"), "z must point up"),
    ],
)
def test_odom_invalid(rig, spoil, named):
    assert rig.fly(1, spoil) == [None]
    assert named in rig.faults()["odom_invalid"]
    assert rig.modes() == ["ok"]


def test_odom_unstamped():
    rig = Rig()
    commands = rig.fly(3, lambda odometry: odometry._replace(stamp=0))
    assert abs(commands[-1].stamp - rig.stamp) < 1000 and all(commands)
    assert set(rig.faults()) == {"odom_unstamped"}


@pytest.mark.parametrize("back", [1, 5])
def test_odom_order(rig, back):
    assert rig.fly(1, lambda o: o._replace(stamp=o.stamp - back * PERIOD)) == [None]
    assert set(rig.faults()) == {"odom_order"}
    assert rig.modes() == ["ok"]


@pytest.mark.parametrize(
    "age, steps, delay, late",
    [(0.3, 2, 0, True), (0.05, 2, 0, False), (90, 2, 0, False), (0.08, 60, 0.02, True),
     (0.08, 60, 0.06, False)],
)  # fmt: skip
def test_odom_late(age, steps, delay, late):
    rig = Rig({"vehicle.command_delay": delay})
    modes = rig.modes(steps, lambda o: o._replace(stamp=o.stamp - round(age * 1e9)))
    assert modes == ["ok"] * steps
    assert set(rig.faults()) == ({"odom_late"} if late else set())


@pytest.mark.parametrize(
    "spoil",
    [
        shifted(slice(3), (5, -3, 2)),
        altered(slice(6, 10), (0.6, 0, 0, 0.8)),
        lambda odometry: odometry._replace(frame="other"),
    ],
)
def test_odom_jump(rig, spoil):
    assert rig.modes(2, spoil) + rig.modes() == [None, None, "ok"]
    assert set(rig.faults()) == {"odom_jump"}
    assert rig.modes(20, spoil) == [None, None] + ["ok"] * 18
    assert np.abs(rig.plant.state - hover((0, 0, 2))).max() < 0.05


@pytest.mark.parametrize("seconds", [-50, 3600])
def test_clock_jump(rig, seconds):
    rig.supervisor.set_target(line([rig.now + 1, rig.now + 3]), rig.now)
    rig.fly()
    commands = rig.fly(4, lambda o: o._replace(stamp=o.stamp + seconds * 10**9))
    assert commands[:2] == [None, None] and commands[3].stamp == rig.stamp + seconds * 10**9
    assert set(rig.faults()) == {"clock_jump"}
    assert np.allclose(rig.supervisor.plan.goal, (0, 0, 2), atol=0.05)


def test_delay_too_long():
    rig = Rig({"supervisor.max_rate": 25})
    assert not any(rig.fly(60, aged(0.5))[3:])
    assert "0.50 s old" in rig.faults()["delay_too_long"] and "odom_lost" not in rig.faults()
    rig.supervisor.retune({"odom.measure_delay": False})
    assert "ok" in rig.modes(10, aged(0.5))


@pytest.mark.parametrize("twist", ["kept", "zeroed", "derived"])
def test_odom_frozen(twist):
    derive = "both" if twist == "derived" else "none"
    rig = Rig({"odom.derive_twist": derive, "supervisor.max_rate": 50})
    rig.supervisor.set_target(goal(30, 0, 2), rig.now)
    rig.fly(200)
    last = message(rig.plant.state, 0).state
    assert np.linalg.norm(last[3:6]) > 3.3
    if twist != "kept":
        last[3:6] = last[10:] = 0
    modes = rig.modes(100, altered(slice(13), last))
    assert set(modes[1:]) == {None, "coast"} and not any(modes[42:])
    assert {"odom_frozen", "odom_lost"} <= set(rig.faults())
    assert np.linalg.norm(rig.plant.state[7:9]) < np.sin(0.2)
    assert "ok" in rig.modes(5)


def test_odom_slow():
    rig = Rig({"odom.derive_twist": "both", "supervisor.odom_timeout": 0.3})
    rig.fly(400, lambda odometry: odometry if odometry.stamp // PERIOD % 20 == 0 else None)
    assert "too slow" in rig.faults()["odom_slow"]


def test_odom_twist():
    rig = Rig()

    def sliding(odometry):
        return altered(slice(13), hover((rig.now - 100, 0, 2)))(odometry)

    assert set(rig.modes(85, sliding)) == {"ok"}
    assert "odom.derive_twist" in rig.faults()["odom_twist"]
    rig.supervisor.retune({"odom.derive_twist": "linear"})
    rig.fly(1, sliding)
    assert np.allclose(rig.supervisor.state[3:6], (1, 0, 0))


def test_odom_stale(rig):
    commands = rig.fly(25, withheld)
    assert not any(commands[:14]) and {command.mode for command in commands[16:]} == {Mode.COAST}
    assert abs(commands[-1].stamp - rig.stamp) < 1000
    assert commands[-1].wrench[0] == pytest.approx(9.81, abs=0.3)
    assert set(rig.faults()) == {"odom_stale"}
    assert rig.modes() == ["ok"]


def test_odom_lost(rig):
    modes = rig.modes(100, withheld)
    assert modes[38] == "coast" and not any(modes[40:])
    report = rig.supervisor.report(rig.now)
    assert (report.mode, report.level, report.plan) == (Mode.SILENT, Level.ERROR, None)
    assert "odom_lost" in rig.faults()
    assert not any(rig.fly(2) + rig.fly(20, withheld) + rig.fly(2))
    rig.plant.state = hover((1, 1, 1))  # where the autopilot took it
    assert rig.modes(4) == [None, None, "ok", "ok"]
    assert np.allclose(rig.supervisor.plan.goal, (1, 1, 1), atol=0.01)


def test_solve_failed(rig, break_solver):
    rig.supervisor.set_target(goal(2, 0, 2), rig.now)
    rig.fly(20)
    plan, broken = rig.supervisor.plan, break_solver()
    commands = rig.fly(15)
    assert {command.mode for command in commands} == {Mode.FALLBACK}
    assert np.allclose(commands[-1].wrench, plan.u[1])
    assert set(rig.faults()) == {"solve_failed"}
    broken.undo()
    assert set(rig.modes(200)) == {"ok"}
    assert np.linalg.norm(rig.position - (2, 0, 2)) < 0.3 and not rig.faults()


def test_a_solve_that_diverges_is_not_flown(rig, monkeypatch):
    solve = Program.__call__

    def tumbling(self, tuning, now, *rest):
        return solve(self, tuning, now._replace(sigma=300.0), *rest)

    monkeypatch.setattr(Program, "__call__", tumbling)
    assert rig.modes(40)[-1] == "brake" and "diverged" in rig.faults()["solve_failed"]


def test_braking(rig, monkeypatch):
    rig.supervisor.set_target(goal(30, 0, 2), rig.now)
    rig.fly(100)
    assert rig.plant.state[3] > 1.5
    with monkeypatch.context() as patch:
        patch.setattr(RobustMPC, "step", lambda *_: 1 / 0)
        modes = rig.modes(400)
    assert set(modes[:29]) == {"fallback"} and set(modes[31:]) == {"brake"}
    assert "braking" in rig.faults() and "ZeroDivisionError" in rig.faults()["solve_failed"]
    assert np.linalg.norm(rig.plant.state[3:6]) < 0.3 and abs(rig.position[2] - 2) < 0.2
    assert rig.modes() == ["ok"]


def test_solve_slow(monkeypatch):
    monkeypatch.setattr(pilot, "perf_counter", itertools.count(step=0.05).__next__)
    rig = Rig()
    assert set(rig.modes(15)) == {"ok"}
    assert [fault.code for fault in rig.supervisor.events()] == ["solve_slow"]


@pytest.mark.parametrize(
    "target, named",
    [
        (goal(np.nan, 0, 2), "not finite"),
        (Goal(np.zeros(3), np.inf), "not finite"),
        (line([101, 102], (np.nan, 0, 2)), "not finite"),
        (line([101, 102])._replace(velocities=np.full((2, 3), np.nan)), "velocity at point 0"),
        (line([101, 103, 102]), "pose 2"),
        (line([10, 20]), "ended 80.0 s ago"),
        (line(np.arange(100_001)), "limit"),
    ],
)
def test_target_refused(rig, target, named):
    for asked in (goal(1, 0, 2), target):
        rig.supervisor.set_target(asked, rig.now)
        rig.fly()
    assert named in rig.faults()["target_refused"]
    assert np.allclose(rig.supervisor.plan.goal, (1, 0, 2))


def test_target_frame():
    known = {}
    rig = Rig({"supervisor.max_rate": 10}, resolve=lambda _, source, stamp: known.get(source))
    rig.supervisor.set_target(goal(1, 0, 2, "late"), rig.now)
    rig.fly(20)
    assert "'late'" in rig.faults()["target_frame"]
    assert np.allclose(rig.supervisor.plan.goal, (0, 0, 2))
    known["late"] = Transform(np.array([0.0, -0.5, 0]), np.sqrt([0.5, 0, 0, 0.5]))
    rig.fly(20)
    assert np.allclose(rig.supervisor.plan.goal, (0, 0.5, 2))
    rig.supervisor.set_target(goal(9, 9, 9, "too_late"), rig.now)
    rig.fly(330)
    known["too_late"] = known["late"]
    rig.fly(20)
    assert "given up" in rig.faults()["target_frame"]
    assert np.allclose(rig.supervisor.plan.goal, (0, 0.5, 2))


def grounded(**truth):
    parameters = {"flight.start": "ground", "supervisor.max_rate": 25}
    rig = Rig(parameters, hover((0, 0, 0)), truth=Truth(**truth))
    rig.fly(10)
    return rig


def test_target_waits():
    rig = grounded()
    rig.supervisor.set_target(goal(1, 0, 2), rig.now)
    rig.fly(100)
    assert "~/takeoff" in rig.faults()["target_waits"] and rig.plant.grounded
    rig.supervisor.request("takeoff", rig.now)
    rig.fly(700)
    assert np.allclose(rig.position, (1, 0, 2), atol=0.1)
    rig.supervisor.request("land", rig.now)
    rig.supervisor.set_target(goal(5, 0, 2), rig.now)
    assert "ignored" in rig.faults()["target_waits"]
    rig.fly(200)
    assert rig.supervisor.phase is Phase.LANDING and abs(rig.position[0] - 1) < 0.1


def test_goal_on_ground():
    rig = grounded()
    rig.supervisor.request("takeoff", rig.now)
    rig.supervisor.set_target(goal(2, 0, 0), rig.now)
    rig.fly(800)
    assert "~/land" in rig.faults()["goal_on_ground"]
    assert np.allclose(rig.position, (2, 0, 0.3), atol=0.1) and not rig.plant.impact


@pytest.mark.parametrize("seconds, began", [(0.025, -3.0), (0.0, 0.0), (1.5, 0.0)])
def test_path_retimed(seconds, began):
    """A U, stamped as a planner built it."""
    rig, corners = Rig({"supervisor.max_rate": 25}), [(0, 0, 2), (6, 0, 2), (6, 2, 2), (0, 2, 2)]
    shape = np.vstack([np.linspace(*leg, 167) for leg in itertools.pairwise(corners)])
    times = rig.now + began + np.linspace(0, seconds, len(shape))
    rig.supervisor.set_target(TimedPath(times, shape), rig.now)
    flown = np.array([rig.fly(10) and rig.plant.state.copy() for _ in range(90)])
    apart = np.linalg.norm(flown[:, None, :3] - shape, axis=2)
    assert apart.min(axis=1).max() < 0.2 and apart.min(axis=0).max() < 0.3
    assert 3 < np.linalg.norm(flown[:, 3:6], axis=1).max() < 4
    assert [fault.code for fault in rig.supervisor.events()].count("path_retimed") == 1


def test_trajectory_stale():
    rig, ahead = Rig({"supervisor.max_rate": 25}), np.array([[1.0, 0, 0]])
    for step in range(50):
        point = TimedPath(np.zeros(1), (0, 0, 2) + 0.04 * step * ahead, velocities=ahead)
        rig.supervisor.set_target(point, rig.now)
        rig.fly(4)
    assert np.allclose(rig.plant.state[[0, 3]], (2, 1), atol=0.1)
    rig.fly(60)
    assert "trajectory_stale" in rig.faults()
    assert np.allclose(rig.supervisor.plan.goal, point.positions[0])


def test_takeoff_failed():
    rig = grounded(thrust=1e-3)
    rig.supervisor.request("takeoff", rig.now)
    commands = [command for command in rig.fly(600) if command]
    assert "takeoff_failed" in [fault.code for fault in rig.supervisor.events()]
    assert rig.supervisor.phase is Phase.GROUNDED and commands[-1].wrench[0] < 1


def test_not_grounded():
    rig = Rig({"flight.start": "ground", "supervisor.max_rate": 50}, hover((0, 0, 5)))
    lowest = min(rig.fly(10) and rig.position[2] for _ in range(20))
    assert "not_grounded" in [fault.code for fault in rig.supervisor.events()]
    assert rig.supervisor.phase is Phase.FLYING and lowest > 4


def test_goal_in_obstacle(rig):
    rig.supervisor.edit_obstacles([Marker(position=(4, 0, 2), scale=(2, 2, 2))], rig.now)
    rig.supervisor.set_target(goal(3.8, 0, 2), rig.now)
    rig.fly()
    assert "goal_in_obstacle" in rig.faults()
    assert 1.5 <= np.linalg.norm(rig.supervisor.plan.goal - (4, 0, 2)) < 1.7


def test_goal_outside_fence():
    rig = Rig({"limits.fence_min": [-5, -5, 1]})
    rig.supervisor.set_target(goal(1, 0, -3), rig.now)
    rig.fly()
    assert "goal_outside_fence" in rig.faults()
    assert np.allclose(rig.supervisor.plan.goal, (1, 0, 1), atol=0.15)


def test_no_route():
    rig = Rig({"limits.fence_min": [-5, -3, 0], "limits.fence_max": [9, 3, 4]})
    wall = Marker(type=1, position=(2, 0, 2), scale=(1, 40, 40))
    rig.supervisor.edit_obstacles([wall], rig.now)
    rig.supervisor.set_target(goal(6, 0, 2), rig.now)
    rig.fly(150)
    assert "no_route" in rig.faults()
    assert rig.supervisor.plan.x[:, 0].max() < 1.15


def test_no_headway():
    rig = Rig({"supervisor.max_rate": 10})
    rig.supervisor.set_target(goal(3, 0, 2), rig.now)
    held = altered(slice(13), hover((0, 0, 2)))
    rig.fly(290, held)
    assert "no_headway" not in rig.faults()
    assert "ok" in rig.modes(30, held) and "3.0 m short" in rig.faults()["no_headway"]


def test_path_behind():
    rig = Rig({"supervisor.max_rate": 50})
    rig.supervisor.edit_obstacles([Marker(type=1, position=(2, 0, 2), scale=(1, 1, 8))], rig.now)
    rig.supervisor.set_target(line([0, 10], (15, 0, 2)), rig.now)
    rig.fly(700)
    assert "path_behind" in [fault.code for fault in rig.supervisor.events()]
    assert np.linalg.norm(rig.position - (10.5, 0, 2)) < 0.3 and not rig.faults()


def test_disturbance_limit():
    rig = Rig({"limits.tilt": 0.2, "supervisor.max_rate": 50}, wind=Wind((0, 3, 0)))
    rig.fly(500)
    assert "disturbance_limit" in rig.faults()
    assert np.linalg.norm(rig.position - (0, 0, 2)) < 0.1


def test_inside_margin(rig):
    rig.supervisor.edit_obstacles([Marker(position=(1.1, 0, 2), scale=(2, 2, 2))], rig.now)
    rig.fly(20)
    assert "inside_margin" in rig.faults()
    assert rig.plant.state[3] < 0 and rig.supervisor.plan.x[-1, 0] < -0.35


def test_outside_fence():
    rig = Rig({"limits.fence_min": [-5, -5, 3]})
    rig.fly(20)
    assert "outside_fence" in rig.faults()
    assert rig.plant.state[5] > 0.2 and rig.supervisor.plan.x[-1, 2] > 2.9


def test_plan_too_close(rig):
    for k in range(3):  # a wall that comes too fast to be escaped
        wall = Marker(type=1, position=(6 - 0.12 * k, 0, 2), scale=(2, 80, 80), stamp=rig.stamp)
        rig.supervisor.edit_obstacles([wall], rig.now)
        assert rig.modes() == ["ok"]
    assert "plan_too_close" in rig.faults()


@pytest.mark.parametrize(
    "change, named",
    [
        ({"type": 10}, "MESH_RESOURCE"),
        ({"action": 9}, "action 9"),
        ({"scale": (0, 0, 0)}, "scale"),
        ({"position": (np.nan, 0, 0)}, "not finite"),
        ({"type": 6, "points": np.full((2, 3), np.nan)}, "not finite"),
        ({"type": 7, "points": np.zeros((20_001, 3))}, "limit of 20000 solids"),
        ({"type": 6, "points": np.zeros((4_000_001, 3))}, "limit of 4000000 voxels"),
    ],
)
def test_obstacle_unusable(rig, change, named):
    usable = Marker("trees", 7, position=(3, 0, 2))
    rig.supervisor.edit_obstacles([usable, usable._replace(**change)], rig.now)
    rig.fly()
    assert named in rig.faults()["obstacle_unusable"]
    assert "'trees' 7" in rig.faults()["obstacle_unusable"]
    assert rig.supervisor.plan.clearance == pytest.approx(2.5, abs=0.01)


def test_obstacle_frame():
    known = {}
    rig = Rig(resolve=lambda _, source, stamp: known.get(source))
    rig.supervisor.edit_obstacles([Marker(position=(0, 0, 2), frame="lidar")], rig.now)
    rig.fly()
    assert "'lidar'" in rig.faults()["obstacle_frame"]
    assert rig.supervisor.plan.clearance == np.inf
    known["lidar"] = Transform(np.array([4.0, 0, 0]), np.array([1.0, 0, 0, 0]))
    rig.fly(70)
    assert rig.supervisor.plan.clearance == pytest.approx(3.5, abs=0.05)
    assert "obstacle_frame" not in rig.faults()


def test_obstacle_late(rig):
    for age, faults in ((3, set()), (2, {"obstacle_late"})):  # the first may have been latched
        marker = Marker(position=(3, 0, 2), stamp=rig.stamp - age * 10**9)
        rig.supervisor.edit_obstacles([marker], rig.now)
        rig.fly()
        assert set(rig.faults()) == faults
    assert rig.supervisor.plan.clearance == pytest.approx(2.5, abs=0.01)


def test_obstacles_dense():
    rig = Rig({"supervisor.max_rate": 25})
    floor = np.mgrid[-2:6:0.07, -2:2:0.07, 1:2].reshape(3, -1).T
    wall = np.mgrid[3:4, -2:2:0.07, 1:5:0.07].reshape(3, -1).T
    points = np.vstack([floor, wall])
    rig.supervisor.edit_obstacles([Marker(type=7, scale=(0.1,) * 3, points=points)], rig.now)
    rig.supervisor.set_target(goal(6, 0, 2), rig.now)
    for _ in range(30):
        rig.fly(10)
        assert np.linalg.norm(points - rig.position, axis=1).min() > 0.4
    assert "obstacles_dense" in rig.faults() and rig.position[0] > 1


def scanning(rig, steps, **change):
    """Fly with a lidar that sees nothing, every tenth step."""
    for _ in range(steps // 10):
        empty = cloud_of(np.zeros((1, 3)), rig.stamp, "base_link")
        rig.supervisor.add_scan(empty._replace(**change))
        rig.fly(10)


@pytest.mark.parametrize(
    "change, named",
    [({"frame": "lidar"}, "'lidar'"), ({"data": b"1234"}, "truncated"), ({"stamp": 1}, "stamped")],
)
def test_scan_unusable(change, named):
    rig = Rig({"map.enabled": True})
    rig.supervisor.set_target(goal(9, 0, 2), rig.now)
    scanning(rig, 60, **change)
    assert named in rig.faults()["scan_unusable"] and "scan_stale" in rig.faults()
    assert rig.position == pytest.approx((0, 0, 2), abs=0.02)


def test_scan_stale():
    rig = Rig({"map.enabled": True, "supervisor.max_rate": 50})
    rig.supervisor.set_target(goal(30, 0, 2), rig.now)
    scanning(rig, 200)
    last_scan_at = rig.position[0]
    assert rig.plant.state[3] > 1.5 and not rig.faults()
    rig.fly(350)
    assert "stopping" in rig.faults()["scan_stale"] and abs(rig.plant.state[3]) < 0.1
    assert rig.position[0] < last_scan_at + rig.settings.map.sure_range - 0.3
    scanning(rig, 100)
    assert rig.plant.state[3] > 1 and not rig.faults()


def test_obstacle_label(rig):
    rig.supervisor.edit_obstacles([Marker(type=9, position=(0, 0, 2))], rig.now)
    rig.fly()
    assert "TEXT" in rig.faults()["obstacle_label"]
    assert rig.supervisor.plan.clearance == np.inf
