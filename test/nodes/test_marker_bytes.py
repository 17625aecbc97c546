"""Our reading of a MarkerArray's bytes, against rclpy's."""

import random

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray, UVCoordinate

from ucenter_ros.control import messages
from ucenter_ros.nodes import marker_bytes


def any_marker(rng):
    def some(make):
        return [make() for _ in range(rng.choice([0, 0, 1, 2, 3, 5]))]

    def text():
        return "".join(some(lambda: rng.choice("ab/é")))

    marker = Marker(ns=text(), text=text(), texture_resource=text(), mesh_resource=text())
    marker.id, marker.type, marker.action = (rng.randint(-9, 99) for _ in range(3))
    marker.header.frame_id, marker.mesh_file.filename = text(), text()
    marker.texture.header.frame_id, marker.texture.format = text(), text()
    for time in (marker.header.stamp, marker.lifetime, marker.texture.header.stamp):
        time.sec, time.nanosec = rng.randint(-5, 2**31 - 1), rng.randrange(10**9)
    for vector in (marker.pose.position, marker.pose.orientation, marker.scale):
        vector.x, vector.y, vector.z = rng.random(), rng.random(), rng.random()
    marker.frame_locked, marker.mesh_use_embedded_materials = rng.choices([True, False], k=2)
    marker.points = some(lambda: Point(x=rng.random(), z=rng.random()))
    marker.colors = some(lambda: ColorRGBA(r=rng.random()))
    marker.uv_coordinates = some(lambda: UVCoordinate(u=rng.random()))
    marker.texture.data, marker.mesh_file.data = some(lambda: 7), some(lambda: 9)
    return marker


def test_every_field_is_read_as_rclpy_reads_it(monkeypatch):
    monkeypatch.delattr(marker_bytes, "deserialize_message")
    rng = random.Random(0)
    for count in (0, 1, 300):
        array = MarkerArray(markers=[any_marker(rng) for _ in range(count)])
        ours = marker_bytes.read_markers(serialize_message(array))
        np.testing.assert_equal(ours, messages.markers(array))
