"""Our reading of a scan's bytes, against rclpy's."""

import pytest
from rclpy.serialization import serialize_message

from ucenter_ros.control import messages
from ucenter_ros.control.scan_bytes import read_cloud, read_depth
from ucenter_ros.nodes import outbound
from ucenter_ros.world.mapping.ranges import Cloud, Depth


@pytest.mark.parametrize("name", ["", "/a", "é1", "abcd", "16UC1"])
@pytest.mark.parametrize("size", [0, 77])
def test_every_field_is_read_as_rclpy_reads_it(name, size):
    stamp, data, big = 2**31 * 10**9 - 1, bytes(range(size)), size > 0
    fields = ((name, 3, 8), ("x", 70_000, 7), (name * 2, 0, 1))[: size % 4 + len(name) % 3]
    cloud = outbound.cloud(Cloud(stamp, name, 2, 3, fields, big, 26, 5, data))
    image = outbound.depth(Depth(stamp, name, 2, 3, name, big, 9, data))
    for message, ours, theirs in (
        (cloud, read_cloud, messages.cloud),
        (image, read_depth, messages.depth),
    ):
        found, wanted = ours(serialize_message(message)), theirs(message)
        assert found._replace(data=bytes(found.data)) == wanted._replace(data=data)
