"""The controller's side of a flight: take-off, landing and hold, `engaged`, and the phase.

It also publishes what a bag would otherwise lack for an exact replay: the requests that were
accepted, and the latency that was measured.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import TimeReference
from std_msgs.msg import Bool, Header, String
from std_srvs.srv import Trigger

from ucenter_ros.control import messages
from ucenter_ros.control.types import REQUESTS, Answer
from ucenter_ros.nodes import outbound
from ucenter_ros.nodes.inlet import Inlet
from ucenter_ros.nodes.managed import ManagedNode

if TYPE_CHECKING:
    from ucenter_ros.control.supervisor import Supervisor

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Flight:
    """Lives from configure to cleanup. `now` gives the node's time."""

    def __init__(
        self, node: ManagedNode, supervisor: "Supervisor", now: Callable[[], float]
    ) -> None:
        self._node, self._supervisor, self._now = node, supervisor, now
        self._phase = node.create_publisher(String, "~/phase", _LATCHED)
        self._request = node.create_publisher(String, "~/request", 10)
        self._latency = node.create_publisher(TimeReference, "~/latency", _LATCHED)
        self._services = [
            node.create_service(Trigger, f"~/{name}", partial(self._serve, name))
            for name in REQUESTS
        ]
        self.inlets = [
            Inlet(node, Bool, "engaged", self._on_engaged, depth=10),
            Inlet(node, Bool, "landed", self._on_landed, depth=10),
            Inlet(node, Header, "odom_reset", self._on_reset, depth=10),
        ]
        self._shown_phase = ""
        self._shown_latency: float | None = None
        self._show_phase()

    def before_command(self, stamp: int) -> None:
        """Publish what has changed by the step that answered `stamp`."""
        self._show_phase()
        if (latency := self._supervisor.latency) != self._shown_latency:
            self._shown_latency = latency
            message = outbound.put_header(TimeReference(source="odom"), stamp, "")
            arrival = divmod(stamp + round(latency * 1e9), 1_000_000_000)
            message.time_ref.sec, message.time_ref.nanosec = arrival
            self._latency.publish(message)

    def close(self) -> None:
        for inlet in self.inlets:
            inlet.close()
        for service in self._services:
            self._node.destroy_service(service)
        for publisher in (self._phase, self._request, self._latency):
            self._node.destroy_publisher(publisher)

    def _serve(self, name: str, request: Any, response: Any) -> Any:
        answer = Answer(False, "the node is not active")
        if self._node.active:
            answer = self._supervisor.request(name, self._now())
        if answer.accepted:
            self._request.publish(String(data=name))
        self._node.get_logger().info(f"{name}: {answer.message}")
        self._show_phase()
        response.success, response.message = answer
        return response

    def _on_engaged(self, message: Bool) -> None:
        self._supervisor.set_engaged(message.data)
        self._show_phase()

    def _on_landed(self, message: Bool) -> None:
        self._supervisor.set_landed(message.data)
        self._show_phase()

    def _on_reset(self, message: Header) -> None:
        self._supervisor.expect_jump(messages.nanoseconds(message.stamp))

    def _show_phase(self) -> None:
        if (phase := self._supervisor.phase.value) != self._shown_phase:
            self._shown_phase = phase
            self._phase.publish(String(data=phase))
            self._node.get_logger().info(f"phase: {phase}")
