"""The executor that every node runs on."""

import time

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool

from ucenter_ros.nodes.process import _Executor


def test_an_incompatible_publisher_is_still_noticed(ros):
    node, events = Node("reader", context=ros.context, namespace=ros.get_namespace()), []
    callbacks = SubscriptionEventCallbacks(incompatible_qos=events.append)
    node.create_subscription(Bool, "flag", lambda _: None, 1, event_callbacks=callbacks)
    executor = _Executor(context=ros.context)
    executor.add_node(node)
    executor.spin_once(0.01)
    ros.create_publisher(Bool, "flag", qos_profile_sensor_data)
    end = time.monotonic() + 60
    while not events and time.monotonic() < end:
        executor.spin_once(0.01)
    node.destroy_node()
    assert events
