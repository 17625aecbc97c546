"""A bridge's topics toward the controller. Stamps are on the node's clock, times on the steady."""

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool, Header, String

from ucenter_ros.autopilot.bridge import Command
from ucenter_ros.autopilot.frames import Estimate
from ucenter_ros.autopilot.settings import BridgeSettings
from ucenter_ros.errors import InputError
from ucenter_ros.models.vehicle import VehicleSettings
from ucenter_ros.nodes import outbound
from ucenter_ros.parameters.declare import declarations, updated

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
REPEAT = 0.1  # s between repeats of `engaged` and `landed`
ASK_AGAIN = 1.0  # s between questions for the controller's vehicle
_CLOCK_STEP = 1_000_000  # ns; a smaller change between the two clocks is noise in reading them


class ControllerSide:
    """Publishes the autopilot's state, and hands each pair of commands to `on_command`."""

    def __init__(
        self, node: Node, settings: BridgeSettings, on_command: Callable[[Command], None]
    ) -> None:
        self.phase = ""
        self.vehicle: VehicleSettings | None = None
        self._node, self._settings, self._on_command = node, settings, on_command
        self._offset = 0  # ns from the steady clock to the node's
        self._resets: int | None = None
        self._told: tuple[bool, bool | None] | None = None
        self._told_at = self._asked_at = -math.inf
        self._wrench: WrenchStamped | None = None
        self._rates: TwistStamped | None = None
        self._question: Any = None
        self._odometry = node.create_publisher(Odometry, "odom", 5)
        self._reset = node.create_publisher(Header, "odom_reset", 10)
        self._engaged = node.create_publisher(Bool, "engaged", LATCHED)
        self._landed = node.create_publisher(Bool, "landed", LATCHED)
        node.create_subscription(WrenchStamped, "cmd_wrench", self._on_wrench, NEWEST)
        node.create_subscription(TwistStamped, "cmd_rates", self._on_rates, NEWEST)
        node.create_subscription(String, f"{settings.controller}/phase", self._on_phase, LATCHED)
        self._client = node.create_client(GetParameters, f"{settings.controller}/get_parameters")

    def send_odometry(self, estimate: Estimate) -> None:
        """After an estimator's reset, `odom_reset` goes first, with the same header."""
        self._compare_clocks()
        stamp, frames = estimate.time + self._offset, self._settings
        message = outbound.put_header(Odometry(), stamp, frames.frame)
        message.child_frame_id = frames.child_frame
        state = estimate.state()
        outbound.put_xyz(message.pose.pose.position, state[:3])
        outbound.put_xyz(message.twist.twist.linear, state[3:6])
        outbound.put_wxyz(message.pose.pose.orientation, state[6:10])
        outbound.put_xyz(message.twist.twist.angular, state[10:])
        message.pose.covariance = estimate.pose_covariance().ravel()
        message.twist.covariance = estimate.twist_covariance().ravel()
        if self._resets not in (None, estimate.resets):
            self._reset.publish(message.header)
            self._node.get_logger().warning("the autopilot's estimator has reset")
        self._resets = estimate.resets
        self._odometry.publish(message)

    def tell(self, engaged: bool, landed: bool | None, now: float) -> None:
        """At once on a change. Flown by us, an autopilot cannot tell whether it has landed."""
        if (engaged, landed) == self._told and now - self._told_at < REPEAT:
            return
        self._told, self._told_at = (engaged, landed), now
        if landed is not None and not engaged:
            self._landed.publish(Bool(data=landed))
        self._engaged.publish(Bool(data=engaged))

    def ask_vehicle(self, now: float) -> None:
        """Ask again and again: the controller may have been started anew, with another file."""
        if now - self._asked_at < ASK_AGAIN:
            return
        if self._question is not None and not self._question.done():
            self._client.remove_pending_request(self._question)
        self._asked_at, self._question = now, None
        if not self._client.service_is_ready():
            self.vehicle = None
            return
        names = [f"vehicle.{name}" for name in declarations(VehicleSettings)]
        self._question = self._client.call_async(GetParameters.Request(names=names))
        self._question.add_done_callback(self._on_vehicle)

    def _on_vehicle(self, question: Any) -> None:
        values = map(parameter_value_to_python, question.result().values)
        try:
            given = dict(zip(declarations(VehicleSettings), values, strict=True))
            self.vehicle = updated(VehicleSettings(), given)
        except (InputError, ValueError):  # the controller refuses these itself, and says why
            self.vehicle = None

    def _on_phase(self, message: String) -> None:
        self.phase = message.data

    def _on_wrench(self, message: WrenchStamped) -> None:
        self._wrench = message
        self._pair()

    def _on_rates(self, message: TwistStamped) -> None:
        self._rates = message
        self._pair()

    def _pair(self) -> None:
        wrench, rates = self._wrench, self._rates
        if wrench is None or rates is None or wrench.header.stamp != rates.header.stamp:
            return
        self._wrench = self._rates = None
        stamp = wrench.header.stamp.sec * 1_000_000_000 + wrench.header.stamp.nanosec
        torque, turn = wrench.wrench.torque, rates.twist.angular
        self._on_command(
            Command(
                (stamp - self._offset) * 1e-9,
                wrench.wrench.force.z,
                (torque.x, torque.y, torque.z),
                (turn.x, turn.y, turn.z),
            )
        )

    def _compare_clocks(self) -> None:
        before = time.monotonic_ns()
        ours = self._node.get_clock().now().nanoseconds
        after = time.monotonic_ns()
        if not ours - after - _CLOCK_STEP < self._offset < ours - before + _CLOCK_STEP:
            self._offset = ours - after
