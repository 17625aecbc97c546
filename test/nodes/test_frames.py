"""A node hears /tf and /tf_static from its start, and reads them as replay does."""

from contextlib import closing

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message

from ucenter_ros.control import messages
from ucenter_ros.nodes import outbound
from ucenter_ros.nodes.frames import Frames, read_links

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


def link(parent, child, stamp, position):
    item = outbound.put_header(TransformStamped(child_frame_id=child), stamp, parent)
    outbound.put_xyz(item.transform.translation, np.array(position, float))
    return item


def test_the_bytes_read_as_the_message_does():
    names = ["", "a", "/ab", "abcd", "größe", "seven_7"]
    message = TFMessage(transforms=[link(a, b, 5, (1, 2, 3)) for a in names for b in names])
    outbound.put_wxyz(message.transforms[3].transform.rotation, np.arange(4.0))
    data = serialize_message(message)
    assert read_links(data) == messages.links(message) and read_links(data[:-9]) == []


def test_the_first_look_up_is_answered_and_an_old_transform_is_not(ros):
    parent, now = ros.get_namespace()[1:], ros.get_clock().now().nanoseconds
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    fixed = ros.create_publisher(TFMessage, "/tf_static", latched)
    fixed.publish(TFMessage(transforms=[link(f"{parent}/base", f"{parent}/eye", 0, (0, 1, 0))]))
    with closing(Frames(ros)) as frames:
        moving = ros.create_publisher(TFMessage, "/tf", 10)
        ros.wait(lambda: moving.get_subscription_count() and fixed.get_subscription_count())
        moving.publish(TFMessage(transforms=[link(parent, f"{parent}/base", now, (2, 0, 0))]))
        for publisher in (fixed, moving):
            ros.wait(publisher.wait_for_all_acked)
        frames.advance(now)
        assert frames.resolve(parent, f"{parent}/eye", 0).translation.tolist() == [2, 1, 0]
        frames.advance(now + 8 * 10**9)
        assert frames.resolve(parent, f"{parent}/eye", 0) is None
