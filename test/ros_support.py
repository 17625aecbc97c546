"""Driving our nodes, each in its own process, from a real rclpy node over DDS."""

import secrets
import time
from contextlib import ExitStack, contextmanager

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ucenter_ros.loopback import node_process

TIMEOUT = 180.0


class Probe(Node):
    """The test's own node. Relative names reach the nodes that it starts."""

    def __init__(self, context, folder, stack):
        super().__init__("probe", context=context, namespace=f"/test_{secrets.token_hex(4)}")
        self.folder, self.stack = folder, stack
        self.started, self.by_service = [], {}
        self.spinner = SingleThreadedExecutor(context=context)
        self.spinner.add_node(self)

    def start(self, name, parameters=None, arguments=()):
        """Start `ucenter_NAME`; it is stopped when the probe ends."""
        log = self.folder / f"{name}_{len(self.started)}.log"
        process = node_process(name, log, self.get_namespace(), parameters or {}, arguments)
        self.started.append(Remote(self, f"ucenter_{name}", self.stack.enter_context(process), log))
        return self.started[-1]

    def wait(self, condition, timeout=TIMEOUT):
        """Spin until the condition holds. Fails, with the logs, on a timeout or a crashed node."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            crashed = any(remote.process.poll() for remote in self.started)
            if crashed or time.monotonic() > deadline:
                logs = "\n".join(remote.log for remote in self.started)
                raise AssertionError(f"{'a node crashed' if crashed else 'timed out'}\n{logs}")
            self.spinner.spin_once(timeout_sec=0.02)
        return value

    def pause(self, seconds):
        """Spin for a while."""
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def listen(self, kind, topic, qos=1000):
        """A list that grows with the topic's messages while the probe spins."""
        messages = []
        self.create_subscription(kind, topic, messages.append, qos)
        return messages

    def send(self, kind, service, request):
        """Call a service, and return the future."""
        if service not in self.by_service:
            self.by_service[service] = self.create_client(kind, service)
        self.wait(self.by_service[service].service_is_ready)
        return self.by_service[service].call_async(request)

    def call(self, kind, service, request):
        """Call a service, and return its response."""
        future = self.send(kind, service, request)
        self.wait(future.done)
        return future.result()


class Remote:
    """A node in another process."""

    def __init__(self, probe, name, process, log):
        self.probe, self.name, self.process, self.log_path = probe, name, process, log

    @property
    def log(self):
        return self.log_path.read_text()

    def state(self):
        response = self.probe.call(GetState, f"{self.name}/get_state", GetState.Request())
        return response.current_state.label

    def wait_for(self, state):
        self.probe.wait(lambda: self.state() == state or self.probe.pause(0.1))

    def transition(self, which):
        """Ask for a transition by its label or its id; return whether it succeeded."""
        transition = Transition(label=which) if isinstance(which, str) else Transition(id=which)
        request = ChangeState.Request(transition=transition)
        return self.probe.call(ChangeState, f"{self.name}/change_state", request).success

    def set(self, name, value):
        """Set a parameter (None deletes it); the result has `successful` and `reason`."""
        parameter = Parameter(name, value=value).to_parameter_msg()
        request = SetParametersAtomically.Request(parameters=[parameter])
        service = f"{self.name}/set_parameters_atomically"
        return self.probe.call(SetParametersAtomically, service, request).result


@contextmanager
def probe(folder):
    """A Probe whose nodes log into `folder`. For a fixture of wider scope than `ros`."""
    with ExitStack() as stack:
        context = rclpy.Context()
        context.init(args=[])
        stack.callback(context.try_shutdown)
        node = Probe(context, folder, stack)
        stack.callback(node.destroy_node)
        yield node
