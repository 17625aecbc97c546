"""One `ucenter_mpc` process on simulated time, with the test as its vehicle.

It starts beside a GPU plugin that aborts, and is told to use a CPU that does not exist.
"""

import os
import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    AccelStamped,
    PoseStamped,
    TransformStamped,
    TwistStamped,
    WrenchStamped,
)
from nav_msgs.msg import Odometry, Path
from rclpy.qos import qos_profile_sensor_data
from ros_support import probe
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import Marker, MarkerArray

from ucenter_ros.control import messages
from ucenter_ros.control.types import Goal
from ucenter_ros.nodes import outbound
from ucenter_ros.sim.missions import hover

PERIOD = 10_000_000


class Vehicle:
    """Hovers at (0, 0, 2), whatever it is told, and owns the clock."""

    def __init__(self, ros, node):
        self.ros, self.node, self.stamp = ros, node, 100_000_000_000
        self.clock = ros.create_publisher(Clock, "clock", 1)
        self.odometry = ros.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self.goal = ros.create_publisher(PoseStamped, "goal", 10)
        self.path = ros.create_publisher(Path, "path", 10)
        self.obstacles = ros.create_publisher(MarkerArray, "obstacles", 10)
        self.wrenches = ros.listen(WrenchStamped, "cmd_wrench")
        self.rates = ros.listen(TwistStamped, "cmd_rates")
        self.plans = ros.listen(Path, "ucenter_mpc/plan")
        self.diagnostics = ros.listen(DiagnosticArray, "diagnostics")

    def tick(self, odometry=True):
        self.stamp += PERIOD
        message = outbound.odometry(hover((0, 0, 2)), self.stamp, "map", "base_link")
        self.clock.publish(Clock(clock=message.header.stamp))
        if odometry:
            self.odometry.publish(message)
        self.ros.pause(0.01)

    def until(self, condition, odometry=True):
        return self.ros.wait(lambda: self.tick(odometry) or condition())

    def until_commanded(self):
        start = self.stamp
        self.until(lambda: any(start < stamp <= self.stamp for stamp in self.stamps()[-1:]))

    def until_reported(self, condition, odometry=True):
        self.diagnostics.clear()
        self.until(lambda: self.diagnostics and condition(self.report()), odometry)

    def until_planned(self, condition):
        self.plans.clear()
        self.until(lambda: self.plans and condition(messages.path(self.plans[-1]).positions))

    def send(self, publisher, message):
        self.ros.wait(publisher.get_subscription_count)
        publisher.publish(message)

    def stamps(self):
        return [messages.nanoseconds(wrench.header.stamp) for wrench in self.wrenches]

    def report(self):
        return {pair.key: pair.value for pair in self.diagnostics[-1].status[0].values}


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpc")
    (folder / "jax_plugins").mkdir()
    plugin = "import os\ndef initialize():\n    os.abort()\n"
    (folder / "jax_plugins" / "broken_cuda.py").write_text(plugin)
    with probe(folder) as ros:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
            patch.delenv("JAX_PLATFORMS", raising=False)
            given = {"use_sim_time": True, "autostart": True, "realtime.cpus": [4000]}
            node = ros.start("mpc", given)
        node.wait_for("active")
        yield Vehicle(ros, node)
        node.process.send_signal(signal.SIGINT)
        assert node.process.wait(ros.timeout) == 0
        assert "Traceback" not in node.log


@pytest.fixture
def vehicle(started):
    """Commanded, with no obstacles and its goal where it is; and nothing compiles in the test."""
    started.until_commanded()
    started.send(started.obstacles, MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
    started.send(started.goal, outbound.goal(Goal(np.array([0.0, 0.0, 2.0])), 0, "map"))
    yield started
    started.until_reported(lambda report: True)
    assert started.report()["compilations"] == "0"


def sphere(number, position, frame="map"):
    marker = outbound.put_header(Marker(id=number, type=Marker.SPHERE), 0, frame)
    outbound.put_xyz(marker.pose.position, np.array(position, float))
    outbound.put_xyz(marker.scale, np.full(3, 2.0))
    return marker


def clearance_is(metres):
    return lambda report: abs(float(report.get("clearance", "inf")) - metres) < 1e-3


def test_a_gpu_that_aborts_and_a_missing_cpu_only_warn(vehicle):
    vehicle.until_reported(lambda report: report["device"] == "cpu")
    assert "running on the CPU, because the GPU has not been measured" in vehicle.node.log
    assert "not pinned to CPUs [4000]" in vehicle.node.log


def test_commands_carry_the_odometrys_stamp_and_body_frame(vehicle):
    wrench = vehicle.wrenches[-1]
    assert vehicle.stamps()[-1] % PERIOD == 0
    assert wrench.header.frame_id == "base_link"
    assert 0 < wrench.wrench.force.z <= 20
    vehicle.ros.wait(lambda: wrench.header in [rates.header for rates in vehicle.rates])


def test_commands_come_only_while_active(vehicle):
    for _ in range(2):
        assert not vehicle.node.transition(2)  # cleanup, which an active node cannot do
        assert vehicle.node.transition("deactivate")
        since = vehicle.stamp
        for _ in range(10):
            vehicle.tick()
        until = vehicle.stamp - PERIOD
        assert vehicle.node.transition("activate")
        vehicle.until_commanded()
        assert not [stamp for stamp in vehicle.stamps() if since < stamp < until]


def test_a_backlog_of_odometry_is_skipped(vehicle):
    reliable = vehicle.ros.create_publisher(Odometry, "odom", 100)

    def odometry():
        vehicle.stamp += PERIOD
        return outbound.odometry(hover((0, 0, 2)), vehicle.stamp, "map", "base_link")

    def answered():
        reliable.publish(odometry())
        vehicle.ros.pause(0.2)
        return vehicle.stamp in vehicle.stamps()

    vehicle.ros.wait(answered)  # until then, the node may not have discovered this publisher
    since = vehicle.stamp
    for message in [odometry() for _ in range(60)]:
        reliable.publish(message)
    vehicle.ros.wait(answered)
    assert len([stamp for stamp in vehicle.stamps() if stamp > since]) < 60
    vehicle.ros.destroy_publisher(reliable)


def test_stale_odometry_ends_in_silence_and_then_recovers(vehicle):
    vehicle.until_reported(lambda report: report["mode"] == "silent", odometry=False)
    assert vehicle.diagnostics[-1].status[0].level == b"\x02"
    vehicle.ros.pause(0.1)
    heard = len(vehicle.wrenches)
    for _ in range(10):
        vehicle.tick(odometry=False)
    assert len(vehicle.wrenches) == heard
    vehicle.until_reported(lambda report: report["mode"] == "ok")


def test_a_paused_clock_is_no_fault_and_one_turned_back_is_followed(vehicle):
    vehicle.ros.pause(0.7)
    vehicle.diagnostics.clear()
    vehicle.ros.wait(lambda: vehicle.diagnostics)
    assert vehicle.report()["mode"] == "ok"
    vehicle.stamp -= 50_000_000_000
    vehicle.until_commanded()


def test_goals_and_timed_paths_steer_the_plan(vehicle):
    vehicle.send(vehicle.goal, outbound.goal(Goal(np.array([3.0, 0.0, 2.0])), 0, "map"))
    vehicle.until_planned(lambda positions: positions[-1, 0] > 2)
    poses = [
        outbound.goal(Goal(np.array([0.0, -k, 2.0])), vehicle.stamp + k * 1_000_000_000, "map")
        for k in range(4)
    ]
    vehicle.send(vehicle.path, Path(poses=poses))
    vehicle.until_planned(lambda positions: positions[-1, 1] < -2)


def test_a_thousand_obstacles_come_and_go(vehicle):
    markers = [sphere(k, (4 + k % 40, k // 40, 2)) for k in range(1000)]
    vehicle.send(vehicle.obstacles, MarkerArray(markers=markers))
    vehicle.until_reported(clearance_is(3.0))
    vehicle.send(vehicle.obstacles, MarkerArray(markers=[Marker(id=0, action=Marker.DELETE)]))
    vehicle.until_reported(clearance_is(np.hypot(4, 1) - 1))


def test_a_frame_that_cannot_be_resolved_is_reported(vehicle):
    vehicle.send(vehicle.obstacles, MarkerArray(markers=[sphere(0, (0, 0, 2), "nowhere")]))
    vehicle.until_reported(lambda report: any("nowhere" in text for text in report.values()))
    assert float(vehicle.report().get("clearance", "inf")) == np.inf


def test_tf_places_an_obstacle_given_in_another_frame_unless_it_is_stale(vehicle):
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    transform = outbound.put_header(TransformStamped(child_frame_id="lidar"), vehicle.stamp, "map")
    outbound.put_xyz(transform.transform.translation, np.array([0.0, 1.0, 2.0]))
    outbound.put_wxyz(transform.transform.rotation, np.sqrt([0.5, 0, 0, 0.5]))
    publisher = vehicle.ros.create_publisher(kind, "/tf", 10)
    vehicle.send(publisher, kind(transforms=[transform]))
    vehicle.send(vehicle.obstacles, MarkerArray(markers=[sphere(0, (5, 0, 0), "lidar")]))
    vehicle.until_reported(clearance_is(5.0))
    transform.child_frame_id = "camera"
    outbound.put_header(transform, vehicle.stamp - 60 * 10**9, "map")
    vehicle.send(publisher, kind(transforms=[transform]))
    vehicle.send(vehicle.obstacles, MarkerArray(markers=[sphere(0, (5, 0, 0), "camera")]))
    vehicle.until_reported(lambda report: "camera" in report.get("fault.obstacle_frame", ""))


def test_displays_are_published_to_a_subscriber(vehicle):
    tubes = vehicle.ros.listen(MarkerArray, "ucenter_mpc/tube")
    estimates = vehicle.ros.listen(AccelStamped, "ucenter_mpc/disturbance")
    vehicle.until(lambda: tubes and estimates)
    widths = [marker.scale.x for marker in tubes[-1].markers]
    assert len(widths) == 31 and 0 < widths[0] < max(widths)
    assert estimates[-1].header.frame_id == "map"


def test_live_parameters_act_and_others_are_refused_with_the_reason(vehicle):
    assert "needs a new configure" in vehicle.node.set("mpc.horizon", 20).reason
    assert "needs a new configure" in vehicle.node.set("device", "cpu").reason
    assert "limits.speed is 'fast', but must be" in vehicle.node.set("limits.speed", "fast").reason
    vehicle.send(vehicle.goal, outbound.goal(Goal(np.array([30.0, 0.0, 2.0])), 0, "map"))
    vehicle.until_planned(lambda positions: positions[-1, 0] > 5)
    assert vehicle.node.set("limits.speed", 1).successful
    vehicle.until_planned(lambda positions: positions[-1, 0] < 3.5)
    assert vehicle.node.set("limits.speed", 4).successful


def test_it_can_be_configured_again_after_a_refusal(vehicle):
    node = vehicle.node
    assert node.transition("deactivate") and node.transition("cleanup")
    assert node.set("device", "gpu").successful
    assert not node.transition("configure")
    assert "device is 'gpu', but a trial on the GPU crashed" in node.log
    assert node.set("device", "auto").successful
    assert node.transition("configure") and node.transition("activate")
    vehicle.until_commanded()
