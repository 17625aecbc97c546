"""`ucenter_mpc`: the lifecycle node that carries messages to and from the supervisor."""

import gc
import sys
import time
from contextlib import ExitStack, closing
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import QoSProfile, ReliabilityPolicy
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from ucenter_ros import runtime
from ucenter_ros.control import messages
from ucenter_ros.control.settings import Settings
from ucenter_ros.control.types import Command, Level, Marker
from ucenter_ros.nodes import outbound, process
from ucenter_ros.nodes.displays import Displays
from ucenter_ros.nodes.flight import Flight
from ucenter_ros.nodes.frames import Frames
from ucenter_ros.nodes.inlet import Inlet
from ucenter_ros.nodes.managed import ManagedNode
from ucenter_ros.nodes.mapping import Mapping
from ucenter_ros.nodes.marker_bytes import read_markers
from ucenter_ros.parameters.declare import updated

# Hears any publisher, and holds no backlog to work through.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
COMPILED = 5.0  # s of computing, beyond which a configure has garbage that is worth collecting
WATCH_PERIOD = 0.02
REPORT_PERIOD = 0.1
SWITCH_INTERVAL = 2e-4  # s for which one thread may keep another from the interpreter; usually 5 ms


class MpcNode(ManagedNode):
    """Hears goals and obstacles once configured, and steps on fresh odometry while active."""

    def __init__(self) -> None:
        super().__init__("ucenter_mpc")
        self.declare_group(Settings)
        self._held = ExitStack()

    def work(self, values: dict[str, Any]) -> str:
        return updated(Settings(), values).mpc.work

    def configure(self, values: dict[str, Any]) -> None:
        from ucenter_ros.control.supervisor import Supervisor

        began, settings = time.process_time(), updated(Settings(), values)
        self.get_logger().info(
            f"compiling for the {self.device.upper()}: {settings.vehicle.mass:g} kg, "
            f"{settings.mpc.scenarios} scenarios of {settings.mpc.horizon} steps"
        )
        self._frames = self._held.enter_context(closing(Frames(self)))
        self._mapping = self._held.enter_context(closing(Mapping(self)))
        self._supervisor = Supervisor(
            settings, self._frames.resolve, fixed=self._frames.is_fixed,
            errands=self._mapping.workers,
        )  # fmt: skip
        self._mapping.connect(self._supervisor)
        self._held.callback(delattr, self, "_supervisor")
        self._compilations = self._held.enter_context(runtime.count_compilations())
        self._displays = self._held.enter_context(closing(Displays(self, settings)))
        self._flight = self._held.enter_context(closing(Flight(self, self._supervisor, self._now)))
        self._connect()
        if time.process_time() - began > COMPILED:
            gc.collect()
        # A full collection would walk all of JAX's objects, for longer than several steps.
        gc.freeze()
        self._held.callback(gc.unfreeze)

    def _connect(self) -> None:
        self._wrench = self.create_publisher(WrenchStamped, "cmd_wrench", 10)
        self._rates = self.create_publisher(TwistStamped, "cmd_rates", 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        for publisher in (self._wrench, self._rates, self._diagnostics):
            self._held.callback(self.destroy_publisher, publisher)
        self._inlets = [
            Inlet(
                self, MarkerArray, "obstacles", self._on_obstacles, depth=1000, read=read_markers
            ),
            Inlet(self, PoseStamped, "goal", self._on_goal, depth=10),
            Inlet(self, Path, "path", self._on_path, depth=10),
            Inlet(self, MultiDOFJointTrajectory, "trajectory", self._on_trajectory, depth=10),
        ]
        for inlet in self._inlets:
            self._held.callback(inlet.close)
        odometry = self.create_subscription(Odometry, "odom", self._on_odometry, NEWEST)
        self._held.callback(self.destroy_subscription, odometry)
        # On the steady clock, so that a simulated one that pauses or turns back cannot stop them.
        self._watchdog = self.create_timer(WATCH_PERIOD, self._on_gap, clock=self.steady_clock)
        reporter = self.create_timer(REPORT_PERIOD, self._report, clock=self.steady_clock)
        for timer in (self._watchdog, reporter):
            self._held.callback(self.destroy_timer, timer)

    def activate(self) -> None:
        self._supervisor.reset()

    def cleanup(self) -> None:
        self._held.close()

    def retune(self, values: dict[str, Any]) -> None:
        self._supervisor.retune(values)

    def _now(self) -> float:
        return self.get_clock().now().nanoseconds * 1e-9

    def _on_odometry(self, message: Odometry) -> None:
        odometry = messages.odometry(message)
        self._frames.advance(odometry.stamp)
        if not self.active:
            self._supervisor.listen(odometry, self._now())
            return
        with self._mapping.workers.deferring():
            if command := self._supervisor.step(odometry, self._now()):
                self._send(command)
                self._watchdog.reset()

    def _on_gap(self) -> None:
        if self.active and (command := self._supervisor.tick(self._now())):
            self._send(command)

    def _on_obstacles(self, markers: list[Marker]) -> None:
        self._supervisor.edit_obstacles(markers, self._now())

    def _on_goal(self, message: PoseStamped) -> None:
        self._supervisor.set_target(messages.goal(message), self._now())

    def _on_path(self, message: Path) -> None:
        self._supervisor.set_target(messages.path(message), self._now())

    def _on_trajectory(self, message: MultiDOFJointTrajectory) -> None:
        self._supervisor.set_target(messages.trajectory(message), self._now())

    def _send(self, command: Command) -> None:
        self._flight.before_command(command.stamp)
        frame = self._supervisor.child_frame
        wrench = outbound.put_header(WrenchStamped(), command.stamp, frame)
        wrench.wrench.force.z = float(command.wrench[0])
        outbound.put_xyz(wrench.wrench.torque, command.wrench[1:])
        self._wrench.publish(wrench)
        rates = outbound.put_header(TwistStamped(), command.stamp, frame)
        outbound.put_xyz(rates.twist.angular, command.rates)
        self._rates.publish(rates)

    def _report(self) -> None:
        for inlet in (*self._inlets, *self._flight.inlets, *self._mapping.inlets):
            inlet.adapt()
        for fault in self._supervisor.events():
            if fault.level == Level.ERROR:
                self.get_logger().error(f"{fault.code}: {fault.message}")
            else:
                self.get_logger().warning(f"{fault.code}: {fault.message}")
        if not self.active:
            return
        report = self._supervisor.report(self._now())
        more = {"device": self.device, "compilations": self._compilations.count}
        stamp = self.get_clock().now().nanoseconds
        name = self.get_fully_qualified_name()
        self._diagnostics.publish(outbound.diagnostics(report, name, more, stamp))
        self._mapping.show(stamp)
        if report.plan is not None:
            self._displays.show(report.plan, self._supervisor.frame)


def main() -> int:
    sys.setswitchinterval(SWITCH_INTERVAL)
    return process.run(MpcNode)


if __name__ == "__main__":
    sys.exit(main())
