"""A flying field: firmware, `ros2 launch autopilot.launch.py`, and an operator's commands."""

import gc
import os
import re
import signal
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import TimeReference
from simulators import Simulator, running
from std_msgs.msg import Bool, Header, String
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from ucenter_ros.control import messages
from ucenter_ros.control.types import Goal
from ucenter_ros.nodes import outbound
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.replay.writer import BagWriter

CONFIG = Path(__file__).parents[2] / "config"
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
QUEUED = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
TOPICS = {
    "odom": Odometry,
    "odom_reset": Header,
    "cmd_wrench": WrenchStamped,
    "cmd_rates": TwistStamped,
    "goal": PoseStamped,
    "obstacles": MarkerArray,
    "engaged": Bool,
    "landed": Bool,
    "ucenter_mpc/phase": String,
    "ucenter_mpc/request": String,
    "ucenter_mpc/latency": TimeReference,
    "/diagnostics": DiagnosticArray,
}


class Tap:
    """Keeps topics as (time sent, bytes), fetched in bunches to spare the CPU."""

    def __init__(self, ros):
        self.heard, self._readers = {}, {}
        self._node = Node("tap", context=ros.context, namespace=ros.get_namespace())
        ros.stack.callback(self._node.destroy_node)

    def add(self, topic, kind):
        qos = LATCHED if topic.endswith(("phase", "latency")) else QUEUED
        self._readers[topic] = self._node.create_subscription(kind, topic, print, qos, raw=True)
        self.heard[topic] = []

    def fetch(self):
        for topic, reader in self._readers.items():
            with reader.handle:
                while taken := reader.handle.take_message(reader.msg_type, True):
                    self.heard[topic].append((taken[1]["source_timestamp"] * 1e-9, taken[0]))

    def last(self, topic):
        heard = self.heard[topic]
        return deserialize_message(heard[-1][1], self._readers[topic].msg_type) if heard else None

    def since(self, start, topic):
        kind = self._readers[topic].msg_type
        return [(t, deserialize_message(data, kind)) for t, data in self.heard[topic] if t >= start]

    def write_bag(self, folder, start=0.0):
        rows = [(t, topic, data) for topic in TOPICS for t, data in self.heard[topic] if t >= start]
        with BagWriter(folder) as bag:
            for sent, topic, data in sorted(rows):
                name = f"{TOPICS[topic].__module__.partition('.')[0]}/msg/{TOPICS[topic].__name__}"
                bag.write(f"/{topic.lstrip('/')}", name, round(sent * 1e9), data)


class Field:
    def __init__(self, kind, folder, ros):
        self.ros, self.folder = ros, folder
        self.simulator = Simulator(kind, folder, ros.stack)
        self.station = self.simulator.station
        self.bridge = "ucenter_px4" if kind == "px4_dds" else "ucenter_mavlink"
        self.calls = []  # (time, service)
        self.tap = Tap(ros)
        for topic, message in TOPICS.items():
            self.tap.add(topic, message)
        self._goal = ros.create_publisher(PoseStamped, "goal", 10)
        self._obstacles = ros.create_publisher(MarkerArray, "obstacles", 10)
        self._launch = ros.stack.enter_context(ExitStack())
        ros.create_timer(0.05, self.tap.fetch)

    def launch(self, *arguments, params=None):
        """Start the controller and the bridge, in place of any that run."""
        self._launch.close()
        params = params or CONFIG / f"{self.simulator.vehicle}.yaml"
        command = ["ros2", "launch", "--noninteractive", "ucenter_ros", "autopilot.launch.py"]
        command += [f"connection:={self.simulator.connection}", f"params_file:={params}"]
        command += [f"namespace:={self.ros.get_namespace()}", *arguments]
        # The other tests trade the controller's speed for a quick compilation.
        variables = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
        self._launch.enter_context(running(command, self.folder / "launch.log", env=variables))
        self.await_report("ready", timeout=240.0)

    def await_report(self, text, timeout=90.0):
        """Until the bridge next says something that begins with this pattern."""
        start = time.time()

        def said():
            nonlocal start
            assert "Traceback" not in self.log and "exit code 1," not in self.log, self.log[-3000:]
            reports, start = self.tap.since(start, "/diagnostics"), time.time() - 0.1
            ours = [s for _, r in reports for s in r.status if s.name.endswith(self.bridge)]
            return next((status for status in ours if re.match(text, status.message)), None)

        return self.wait(said, timeout)

    def wait(self, condition, timeout=30.0):
        try:
            return self.ros.wait(condition, timeout)
        except RuntimeError as error:
            raise AssertionError(f"{error}\n{self.log[-4000:]}\n{self.station.texts}") from None

    @property
    def log(self):
        return (self.folder / "launch.log").read_text()

    @property
    def position(self):
        """As estimated."""
        return messages.odometry(self.tap.last("odom")).state[:3]

    @property
    def phase(self):
        return self.tap.last("ucenter_mpc/phase").data

    @property
    def engaged(self):
        return self.tap.last("engaged").data

    def ask(self, service):
        node = "ucenter_mpc" if service in ("takeoff", "land", "hold") else self.bridge
        self.calls.append((time.time(), service))
        return self.ros.call(Trigger, f"{node}/{service}", Trigger.Request())

    def do(self, service):
        answer = self.ask(service)
        assert answer.success, f"{service}: {answer.message}\n{self.log[-3000:]}"

    def take_off(self):
        """A simulator that has just booted refuses to arm for a while."""
        self.wait(lambda: self.ask("arm").success or self.ros.pause(1.0), 90.0)
        self.ros.pause(0.2)
        self.do("takeoff")
        self.wait(lambda: self.phase == "flying")

    def land(self):
        self.do("land")
        self.wait(lambda: self.phase == "grounded")
        self.ros.pause(0.1)
        self.do("disarm")

    def send_goal(self, position):
        self._goal.publish(outbound.goal(Goal(np.asarray(position, float)), 0, "map"))

    def fly_to(self, position, within=0.3):
        self.send_goal(position)
        self.wait(lambda: np.linalg.norm(self.position - position) < within)

    def place_cylinder(self, centre, radius):
        marker = outbound.put_header(Marker(type=Marker.CYLINDER), 0, "map")
        outbound.put_xyz(marker.pose.position, centre)
        outbound.put_xyz(marker.scale, np.array([2 * radius, 2 * radius, 30.0]))
        self._obstacles.publish(MarkerArray(markers=[marker]))

    def kill(self, executable):
        """As a crash would: with no chance to tidy up."""
        pid = re.findall(rf"{executable}-\d+\]: process started with pid \[(\d+)", self.log)[-1]
        os.kill(int(pid), signal.SIGKILL)

    def truth_since(self, start):
        """Times, positions and tilts."""
        return map(np.array, zip(*(t for t in self.station.truths if t.time >= start), strict=True))

    def estimates_at(self, times):
        """The estimated positions."""
        odometry = [messages.odometry(m) for _, m in self.tap.since(times[0] - 0.1, "odom")]
        stamps, states = [o.stamp * 1e-9 for o in odometry], np.array([o.state for o in odometry])
        return np.transpose([np.interp(times, stamps, axis) for axis in states.T[:3]])


@contextmanager
def flying_field(kind, folder):
    """Leaves the logs and a bag in `folder`."""
    with harness(folder) as ros:
        ros.timeout = 30.0
        gc.disable()  # a full collection would stall the relay for longer than the bridge waits
        ros.stack.callback(gc.enable)
        made = Field(kind, folder, ros)
        try:
            yield made
        finally:
            made.tap.write_bag(folder / "bag")
