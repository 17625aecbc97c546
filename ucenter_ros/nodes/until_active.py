"""`python -m ucenter_ros.nodes.until_active NODE` exits 0 once that lifecycle node is active.

A launch file waits on it. It asks for the state, since a transition's event can come before
discovery has finished, and the form of the log is the user's to choose.
"""

import sys
import time

import rclpy
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.signals import SignalHandlerOptions

PATIENCE, PAUSE = 2.0, 0.2  # s for an answer, which a compiling node does not give; between calls


def main(name: str) -> int:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("_until_active", start_parameter_services=False)
    client = node.create_client(GetState, f"{name}/get_state")
    while True:
        if client.service_is_ready():
            answer = client.call_async(GetState.Request())
            rclpy.spin_until_future_complete(node, answer, timeout_sec=PATIENCE)
            if not answer.done():
                client.remove_pending_request(answer)
            elif answer.result().current_state.id == State.PRIMARY_STATE_ACTIVE:
                return 0
        time.sleep(PAUSE)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1]))
    except KeyboardInterrupt:
        sys.exit(130)
