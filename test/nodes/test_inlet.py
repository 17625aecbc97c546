"""Goals and obstacle edits arrive once each, whatever their publisher's QoS."""

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Int32

from ucenter_ros.nodes.inlet import Inlet

RELIABLE = QoSProfile(depth=100)
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def open_inlet(ros):
    heard = []
    inlet = Inlet(ros, Int32, "edits", lambda message: heard.append(message.data), depth=100)
    ros.create_timer(0.02, inlet.adapt)
    return heard


@pytest.mark.parametrize("qos, readers", [(RELIABLE, 1), (BEST_EFFORT, 1), (LATCHED, 2)])
def test_a_burst_arrives_whole_in_order_and_once(ros, qos, readers):
    heard = open_inlet(ros)
    publisher = ros.create_publisher(Int32, "edits", qos)
    ros.wait(lambda: publisher.get_subscription_count() == readers)
    burst = [1, 2, 1, 1, *range(3, 30)]
    for number in burst:
        publisher.publish(Int32(data=number))
    ros.wait(lambda: len(heard) >= len(burst))
    ros.pause(0.1)
    assert heard == burst


def test_a_map_latched_earlier_is_heard_beside_a_best_effort_tracker(ros):
    ros.create_publisher(Int32, "edits", LATCHED).publish(Int32(data=1))
    tracker = ros.create_publisher(Int32, "edits", BEST_EFFORT)
    heard = open_inlet(ros)
    ros.wait(lambda: heard and tracker.get_subscription_count())
    tracker.publish(Int32(data=2))
    ros.wait(lambda: 2 in heard)
    assert heard == [1, 2]


def test_an_older_latched_message_does_not_have_the_last_word(ros):
    publisher = ros.create_publisher(Int32, "edits", LATCHED)
    publisher.publish(Int32(data=1))
    heard = open_inlet(ros)
    publisher.publish(Int32(data=2))
    ros.wait(lambda: {1, 2} <= set(heard))
    ros.pause(0.2)
    assert heard[-1] == 2
