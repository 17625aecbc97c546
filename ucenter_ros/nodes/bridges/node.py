"""What both bridges share: the services, the watchdog's thread, and /diagnostics."""

import gc
import re
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ucenter_ros.autopilot.bridge import Bridge, Command
from ucenter_ros.autopilot.engagement import Request
from ucenter_ros.autopilot.link import Link
from ucenter_ros.autopilot.mavlink import MavlinkLink
from ucenter_ros.autopilot.port import Port
from ucenter_ros.autopilot.settings import BridgeSettings
from ucenter_ros.control.settings import NodeSettings, Settings
from ucenter_ros.control.types import Level
from ucenter_ros.errors import InputError
from ucenter_ros.nodes import managed, outbound
from ucenter_ros.nodes.bridges.controller import ControllerSide
from ucenter_ros.parameters.declare import declarations, updated

WATCH_PERIOD = 0.01
ANSWER_PERIOD = 0.05
REPORT_PERIOD = 0.5
SETTLING = 3.0  # s for which a state must last to be logged
PARTING = 0.3  # s for which a bridge that is ending urges the hand-back

Group = TypeVar("Group", bound=BridgeSettings)


class BridgeNode(Node):
    """A subclass makes its link and calls `begin`.

    One thread reads the port and is the watchdog, so neither waits for the executor. Whoever
    touches the bridge or the link holds `lock`.
    """

    beside = {*declarations(Settings), *declarations(NodeSettings)}

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.lock = threading.RLock()
        self._thread: threading.Thread | None = None
        self._ending = threading.Event()
        self._waiting: list[tuple[Request, Future]] = []
        self._state, self._state_since, self._logged = "", 0.0, ""

    def read_settings(self, defaults: Group) -> Group:
        """Declare the parameters, and check them. None can change afterwards."""
        if self.get_parameter("use_sim_time").value:
            raise InputError("use_sim_time is true, but a bridge runs in real time")
        given = managed.declare_group(self, defaults)
        self.add_on_set_parameters_callback(_refuse_changes)
        return updated(defaults, given)

    def begin(
        self, link: Link, settings: BridgeSettings, wire: tuple[Port, MavlinkLink] | None
    ) -> None:
        """`wire` is the port to read, if there is one, and the link that takes its bytes."""
        self._bridge, self._wire = Bridge(link, settings, self.log), wire
        self._controller = ControllerSide(self, settings, self._on_command)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # Each waits for the autopilot, and must not hold up the commands meanwhile.
        together = ReentrantCallbackGroup()
        for name in ("arm", "engage", "release", "disarm"):
            self.create_service(
                Trigger, f"~/{name}", self._serving(getattr(self._bridge, name)),
                callback_group=together,
            )  # fmt: skip
        self.create_timer(ANSWER_PERIOD, self._answer)
        self.create_timer(REPORT_PERIOD, self._report)
        gc.collect()
        gc.freeze()  # a full collection would take a good part of command_timeout
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)
        self._thread.start()

    def log(self, level: Level, text: str) -> None:
        """rclpy allows one severity to each line of source."""
        if level == Level.ERROR:
            self.get_logger().error(text)
        elif level == Level.WARN:
            self.get_logger().warning(text)
        else:
            self.get_logger().info(text)

    def advance(self) -> None:
        """Run the watchdog, and pass on what the link has heard. Call it with the lock held."""
        bridge, now = self._bridge, time.monotonic()
        bridge.phase = self._controller.phase
        if not bridge.engaged:
            bridge.vehicle = self._controller.vehicle
        bridge.tick(now)
        self._controller.tell(bridge.engaged, bridge.landed(now), now)
        for estimate in bridge.estimates(now):
            self._controller.send_odometry(estimate)

    def destroy_node(self) -> None:
        if self._thread is not None:
            with self.lock:
                request = self._bridge.release(time.monotonic(), "the bridge is ending")
            deadline = time.monotonic() + PARTING
            while not request.done and time.monotonic() < deadline:
                time.sleep(WATCH_PERIOD)
            self._ending.set()
            self._thread.join()
            if self._wire:
                self._wire[0].close()
        super().destroy_node()

    def _watch(self) -> None:
        while not self._ending.is_set():
            try:
                self._watch_once()
            except Exception:
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)

    def _watch_once(self) -> None:
        if self._wire:
            self._wire[0].wait(WATCH_PERIOD)
        else:
            time.sleep(WATCH_PERIOD)
        with self.lock:
            try:
                if self._wire:
                    port, link = self._wire
                    port.drain(lambda data: link.receive(data, time.monotonic()))
            finally:
                self.advance()

    def _on_command(self, command: Command) -> None:
        with self.lock:
            self._bridge.phase = self._controller.phase
            self._bridge.command(command, time.monotonic())

    def _serving(self, ask: Callable[[float], Request]) -> Any:
        async def serve(_: Any, response: Any) -> Any:
            with self.lock:
                self.advance()
                request = ask(time.monotonic())
            if not request.done:
                self._waiting.append((request, outcome := Future(executor=self.executor)))
                await outcome
            if not request.success:
                self.log(Level.WARN, f"refused: {request.message}")
            response.success, response.message = request.success, request.message
            return response

        return serve

    def _answer(self) -> None:
        for waiting in [pair for pair in self._waiting if pair[0].done]:
            self._waiting.remove(waiting)
            waiting[1].set_result(True)

    def _report(self) -> None:
        now = time.monotonic()
        with self.lock:
            engaged = self._bridge.engaged
            level, text, values = self._bridge.report(now)
        if not engaged:
            self._controller.ask_vehicle(now)
        self._log_lasting(level, text, now)
        name = self.get_fully_qualified_name()
        pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
        status = DiagnosticStatus(
            level=bytes([level]), name=name, message=text, hardware_id=name, values=pairs
        )
        stamp = self.get_clock().now().nanoseconds
        self._diagnostics.publish(outbound.put_header(DiagnosticArray(status=[status]), stamp, ""))

    def _log_lasting(self, level: Level, text: str, now: float) -> None:
        """Log each state once. A measured figure that wavers makes no new state."""
        state = re.sub(r"[\d.]+ (Hz|s)\b", "", text)
        if state != self._state:
            self._state, self._state_since = state, now
        if state != self._logged and (level == Level.OK or now - self._state_since > SETTLING):
            self._logged = state
            self.log(level, text)


def _refuse_changes(parameters: Any) -> SetParametersResult:
    return SetParametersResult(successful=False, reason="a bridge reads its parameters at start")
