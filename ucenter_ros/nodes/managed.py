"""What our lifecycle nodes share: transitions that cannot kill them, autostart and parameters."""

import array
import traceback
from collections.abc import Callable, Iterable
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.node import Node
from rclpy.parameter import Parameter

from ucenter_ros import runtime
from ucenter_ros.control.settings import NodeSettings
from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import declarations, updated
from ucenter_ros.parameters.sections import EMPTY_LIST

SUCCESS = TransitionCallbackReturn.SUCCESS
_COMMON = declarations(NodeSettings)


def declare(node: Node, name: str, default: Any, description: str) -> Any:
    """Declare a parameter of any type, so that `mass: 1` reaches our checks; return its value."""
    descriptor = ParameterDescriptor(description=description, dynamic_typing=True)
    value = list(default) if isinstance(default, tuple) else default
    return _plain(node.declare_parameter(name, value, descriptor).value)


def declare_group(node: Node, group: Any, prefix: str = "") -> dict[str, Any]:
    """Declare a group of `parameters.declare`; return the values given, unchecked."""
    given = {}
    for name, item in declarations(group).items():
        unit = f" ({item.unit})" if item.unit else ""
        live = "; live" if item.live else ""
        description = f"{item.meaning} Allowed: {item.allowed}{unit}{live}."
        given[prefix + name] = declare(node, prefix + name, item.default, description)
    return given


def _plain(value: Any) -> Any:
    if isinstance(value, array.array):
        return list(value)
    return [] if isinstance(value, str) and value == EMPTY_LIST else value


class ManagedNode(LifecycleNode):
    """A lifecycle node. Subclasses `declare` their parameters and override the hooks.

    A hook refuses by raising InputError. Any other exception is logged with its traceback, which
    rclpy would swallow, and returns the node to `unconfigured`. The device is chosen before
    `configure`, so JAX is best imported there.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.configured = False
        self.active = False
        self.interruptible = False
        self.device = ""
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._live: dict[str, bool] = {}
        self.strangers: dict[str, str] = {}  # what `check_parameters` found
        self.declare_group(NodeSettings)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._guard_transitions()
        self._start_timer = self.create_timer(0.001, self._start, clock=self.steady_clock)

    def work(self, values: dict[str, Any]) -> str | None:
        """The name of what it will compute, for which `device: auto` chooses."""
        return None

    def configure(self, values: dict[str, Any]) -> None:
        """Validate the declared parameters, compile, and create subscriptions and publishers."""

    def activate(self) -> None:
        """Called just before `active` turns true."""

    def deactivate(self) -> None:
        """Called just after `active` turns false."""

    def cleanup(self) -> None:
        """Undo `configure`. Also follows one that failed part-way, and may be called twice."""

    def retune(self, values: dict[str, Any]) -> None:
        """Take all parameters again, after a live one has changed while configured."""

    def declare(self, name: str, default: Any, description: str, live: bool = False) -> None:
        """Declare a parameter. One that is not `live` is refused while the node is configured."""
        declare(self, name, default, description)
        self._live[name] = live

    def declare_group(self, group: Any) -> None:
        """Declare every parameter of a group of `parameters.declare`."""
        declare_group(self, group)
        self._live.update({name: item.live for name, item in declarations(group).items()})

    def values(self) -> dict[str, Any]:
        """The parameters that the subclass declared, by name."""
        return self._read(name for name in self._live if name not in _COMMON)

    def _read(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: _plain(self.get_parameter(name).value) for name in names}

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.interruptible = True
        result = self._attempt("configure", self._configure)
        self.interruptible = False
        if result != SUCCESS:
            self._release()
        return result

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        result = self._attempt("activate", self.activate)
        self.active = result == SUCCESS
        return super().on_activate(state) if self.active else result

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = False
        super().on_deactivate(state)
        return self._attempt("deactivate", self.deactivate)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release()

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release()

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._release()
        return SUCCESS

    def destroy_node(self) -> None:
        self._release()
        super().destroy_node()

    def _configure(self) -> None:
        for name in filter(self.has_parameter, self.strangers):
            raise InputError(
                f"{self.strangers[name]} Correct the file, "
                f"or run: ros2 param delete {self.get_fully_qualified_name()} {name}"
            )
        common = updated(NodeSettings(), self._read(_COMMON))
        runtime.pin_to_cpus([int(cpu) for cpu in common.realtime.cpus], self._warn)
        with runtime.collecting_seldom():
            self.device = runtime.prepare(common.device, self._warn, self.work(self.values()))
            self.configure(self.values())
        runtime.release_memory()
        runtime.set_realtime_priority(common.realtime.priority, self._warn)
        self.configured = True

    def _warn(self, message: str) -> None:
        self.get_logger().warning(message)

    def _release(self) -> TransitionCallbackReturn:
        if self.active:
            self.on_deactivate(None)
        self.configured = False
        try:
            self.cleanup()
        except Exception:
            self.get_logger().error(f"cleanup failed:\n{traceback.format_exc()}")
            return TransitionCallbackReturn.ERROR
        return SUCCESS

    def _attempt(self, transition: str, hook: Callable[[], None]) -> TransitionCallbackReturn:
        try:
            hook()
        except InputError as error:
            self.get_logger().error(f"cannot {transition}: {error}")
            return TransitionCallbackReturn.FAILURE
        except Exception:
            self.get_logger().error(f"{transition} failed:\n{traceback.format_exc()}")
            return TransitionCallbackReturn.ERROR
        self.get_logger().info(f"{transition}: done")
        return SUCCESS

    def _start(self) -> None:
        """Runs once, first, when the subclass has declared its parameters."""
        self._start_timer.cancel()
        self._note_strangers()
        if self.get_parameter("autostart").value and self.trigger_configure() == SUCCESS:
            self.trigger_activate()

    def _note_strangers(self) -> None:
        """A misspelt name stops `configure`. It is declared, so that `ros2 param delete` works."""
        for name in self.strangers:
            declare(self, name, None, "unknown: delete it")

    def _guard_transitions(self) -> None:
        """Humble and Jazzy raise on a transition id that is invalid now, and never answer."""
        service = next(s for s in self.services if s.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError:
                self.get_logger().warning(
                    f"transition {request.transition.id} is not possible from this state"
                )
                response.success = False
                return response

        service.callback = guarded

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: _plain(p.value) for p in parameters if p.name in self._live}
        try:
            if changes:
                self._change(changes)
        except InputError as error:
            self.get_logger().warning(f"refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _change(self, changes: dict[str, Any]) -> None:
        current = self._read(changes)
        for name, value in changes.items():
            if value is None:
                raise InputError(f"{name} cannot be deleted")
            if self.configured and not self._live[name] and value != current[name]:
                raise InputError(
                    f"{name} needs a new configure: deactivate and cleanup, set it, then configure"
                )
        if self.configured:
            self.retune({name: changes.get(name, old) for name, old in self.values().items()})
