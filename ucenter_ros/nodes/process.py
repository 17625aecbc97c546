"""Running one node as a process that outlives a failed callback and ends cleanly on a signal."""

import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.waitable import Waitable

from ucenter_ros import loopback
from ucenter_ros.errors import InputError
from ucenter_ros.nodes.arguments import check_parameters, with_clean_files
from ucenter_ros.nodes.managed import ManagedNode

_EVENT_PERIOD = 0.25  # s


class _Executor(SingleThreadedExecutor):
    """Looks for QoS events, such as an incompatible publisher, only now and then.

    rclpy builds its wait set twice for each message, and half of that time goes to their handlers.
    """

    _looked, _looking = 0.0, True

    def spin_once(self, timeout_sec: Any = None) -> None:
        self._looking = time.monotonic() - self._looked > _EVENT_PERIOD
        super().spin_once(timeout_sec)

    def can_execute(self, entity: Any) -> bool:
        if isinstance(entity, Waitable):
            if not self._looking:
                return False
            self._looked = time.monotonic()
        return bool(super().can_execute(entity))


def run(make_node: Callable[[], Node]) -> int:
    """Spin the node until SIGINT or SIGTERM, and return the exit code.

    rclpy's own handlers end the context from another thread, and whatever call is under way then
    fails in a way of its own. Here a signal only ends the loop, between two callbacks, unless the
    node says that it is `interruptible`, as it is while it compiles.
    """
    node = None
    signalled = raised = False

    def on_signal(number: int, frame: FrameType | None) -> None:
        nonlocal signalled, raised
        signalled = True
        if not raised and getattr(node, "interruptible", False):
            raised = True
            raise KeyboardInterrupt

    def on_unraisable(lost: Any) -> None:
        """An interrupt that lands in JAX's garbage-collection hook is lost: allow another."""
        nonlocal raised
        if lost.exc_type is KeyboardInterrupt:
            raised = False
        else:
            sys.__unraisablehook__(lost)

    sys.unraisablehook = on_unraisable
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    try:
        with tempfile.TemporaryDirectory() as folder:
            arguments = with_clean_files(sys.argv, Path(folder))
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except (InputError, RuntimeError) as error:
        print(f"cannot start: {error}", file=sys.stderr)
        return 2
    try:
        node = make_node()
        strangers = check_parameters(sys.argv, node)
        if isinstance(node, ManagedNode):
            node.strangers = strangers
        elif strangers:
            raise InputError(" ".join(strangers.values()))
        executor = _Executor()
        executor.add_node(node)
        while not signalled and not loopback.orphaned():
            try:
                executor.spin_once(timeout_sec=0.1)
            except Exception:
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)
    except KeyboardInterrupt:
        pass
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    finally:
        # A terminal and `ros2 launch` each send a signal: the second must not spoil the exit.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
