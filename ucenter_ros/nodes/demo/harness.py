"""A node that starts our other nodes as child processes, and drives them over DDS."""

import secrets
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ucenter_ros.loopback import node_process

TIMEOUT = 600.0  # s; a cold compilation on a small, busy computer
PRIVATE = ("-r", "/clock:=clock", "-r", "/diagnostics:=diagnostics")


class NodeFailure(RuntimeError):
    """A child ended or did not answer. The message ends with the children's logs."""


class Harness(Node):
    """Relative names reach its children, /clock and /diagnostics included, and no other node."""

    def __init__(self, context: Any, folder: Path, stack: ExitStack) -> None:
        super().__init__("harness", context=context, namespace=f"/run_{secrets.token_hex(4)}")
        self.timeout = TIMEOUT
        self.started: list[Remote] = []
        self.stack = stack  # unwound when the harness ends
        self._folder = folder
        self._by_service: dict[str, Any] = {}
        self._interrupted = False
        self._spinner = SingleThreadedExecutor(context=context)
        self._spinner.add_node(self)

    def start(
        self, name: str, parameters: Mapping[str, Any] | None = None, arguments: Sequence[str] = ()
    ) -> "Remote":
        """Start `ucenter_NAME`. It is stopped when the harness ends."""
        earlier = sum(remote.name == f"ucenter_{name}" for remote in self.started)
        log = self._folder / f"ucenter_{name}{f'_{earlier}' if earlier else ''}.log"
        arguments = [*arguments, *PRIVATE]
        process = node_process(name, log, self.get_namespace(), parameters or {}, arguments)
        self.started.append(Remote(self, f"ucenter_{name}", self.stack.enter_context(process), log))
        return self.started[-1]

    def defer_signals(self) -> None:
        """Turn SIGINT and SIGTERM into a KeyboardInterrupt between two callbacks.

        Raised inside rclpy, it can come out as another error.
        """
        for number in (signal.SIGINT, signal.SIGTERM):
            before = signal.signal(number, lambda *_: setattr(self, "_interrupted", True))
            self.stack.callback(signal.signal, number, before)

    def wait(
        self, condition: Callable[[], Any], timeout: float | None = None, poll: float = 0.02
    ) -> Any:
        """Spin until the condition holds, and return its value. It is tried every `poll` s."""
        deadline = time.monotonic() + (timeout or self.timeout)
        while not (value := condition()):
            if self._interrupted:
                raise KeyboardInterrupt
            for remote in self.started:
                if code := remote.process.poll():
                    raise self.failure(f"{remote.name} ended with code {code}")
            if time.monotonic() > deadline:
                raise self.failure(f"no progress in {timeout or self.timeout:g} s")
            self._spinner.spin_once(timeout_sec=poll)
        return value

    def pause(self, seconds: float) -> None:
        """Spin for a while."""
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end, seconds + self.timeout)

    def failure(self, what: str) -> NodeFailure:
        return NodeFailure("\n".join([what, *(remote.log[-3000:] for remote in self.started)]))

    def listen(self, kind: Any, topic: str, qos: Any = 1000) -> list[Any]:
        """A list that grows with the topic's messages while the harness spins."""
        messages: list[Any] = []
        self.create_subscription(kind, topic, messages.append, qos)
        return messages

    def send(self, kind: Any, service: str, request: Any) -> Any:
        """Call a service, and return the future."""
        if new := service not in self._by_service:
            self._by_service[service] = self.create_client(kind, service)
        self.wait(self._by_service[service].service_is_ready)
        if new:  # a server that has not yet found the client drops its response
            self.pause(0.3)
        return self._by_service[service].call_async(request)

    def call(self, kind: Any, service: str, request: Any) -> Any:
        """Call a service, and return its response."""
        future = self.send(kind, service, request)
        self.wait(future.done)
        return future.result()


@dataclass
class Remote:
    """A node in a child process."""

    harness: Harness
    name: str
    process: "subprocess.Popen[bytes]"
    log_path: Path

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def state(self) -> str:
        response = self.harness.call(GetState, f"{self.name}/get_state", GetState.Request())
        return str(response.current_state.label)

    def wait_for(self, state: str) -> None:
        def reached() -> bool:
            self.harness.pause(0.05)
            return self.state() == state

        self.harness.wait(reached)

    def transition(self, which: str | int) -> bool:
        """Ask for a transition by its label or its id; return whether it succeeded."""
        transition = Transition(label=which) if isinstance(which, str) else Transition(id=which)
        request = ChangeState.Request(transition=transition)
        return bool(self.harness.call(ChangeState, f"{self.name}/change_state", request).success)

    def set(self, name: str, value: Any) -> Any:
        """Set a parameter (None deletes it). The result has `successful` and `reason`."""
        parameter = Parameter(name, value=value).to_parameter_msg()
        request = SetParametersAtomically.Request(parameters=[parameter])
        service = f"{self.name}/set_parameters_atomically"
        return self.harness.call(SetParametersAtomically, service, request).result


@contextmanager
def harness(folder: Path) -> Iterator[Harness]:
    """A Harness whose children log into `folder`. Call `loopback.confine` first."""
    with ExitStack() as stack:
        context = rclpy.Context()
        context.init(args=[])
        stack.callback(context.try_shutdown)
        node = Harness(context, folder, stack)
        stack.callback(node.destroy_node)
        yield node
