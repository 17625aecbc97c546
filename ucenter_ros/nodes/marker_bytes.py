"""A MarkerArray read straight from its CDR bytes.

rclpy builds some twenty objects for each marker, and takes ten control periods over a thousand.
"""

import struct

import numpy as np
from rclpy.serialization import deserialize_message
from visualization_msgs import msg

from ucenter_ros.control import messages
from ucenter_ros.control.types import Marker

_KNOWN_LAYOUT = " ".join(msg.Marker.get_fields_and_field_types()) == (
    "header ns id type action pose scale color lifetime frame_locked points colors "
    "texture_resource texture uv_coordinates text mesh_resource mesh_file "
    "mesh_use_embedded_materials"
)
_LITTLE_ENDIAN = b"\x00\x01"
_count = struct.Struct("<I").unpack_from
_header = struct.Struct("<iII").unpack_from  # the stamp, and the length of the frame's name
_identity = struct.Struct("<3i").unpack_from
_body = struct.Struct("<10d16xiI?3xI").unpack_from  # from the pose to the number of points
# The sequences and strings from `colors` to the mesh's file name, which are of no use: the bytes
# in an entry of each, and the bytes after it, which are the texture's stamp.
_UNUSED = ((16, 0), (1, 8), (1, 0), (1, 0), (1, 0), (8, 0), (1, 0), (1, 0), (1, 0))


def read_markers(data: bytes) -> list[Marker]:
    """The same as `messages.markers` of the deserialised message."""
    if not _KNOWN_LAYOUT or not data.startswith(_LITTLE_ENDIAN):
        return messages.markers(deserialize_message(data, msg.MarkerArray))
    data, at, markers = data[4:], 4, []  # alignment counts from the end of the encapsulation
    for _ in range(_count(data)[0]):
        marker, at = _marker(data, at)
        markers.append(marker)
    return markers


def _marker(data: bytes, at: int) -> tuple[Marker, int]:
    """The marker at an offset, and the offset of the next."""
    seconds, nanoseconds, size = _header(data, at)
    frame, at = _text(data, at + 12, size)
    ns, at = _text(data, at + 4, _count(data, at)[0])
    number, kind, action = _identity(data, at)
    at = (at + 12 + 7) & ~7
    body = _body(data, at)
    life_seconds, life_nanoseconds, locked, size = body[10:]
    at, points = at + 112, None
    if size:
        points = np.frombuffer(data, "<f8", 3 * size, at).reshape(size, 3).copy()
        at += 24 * size
    for entry, after in _UNUSED:
        at = ((at + 4 + entry * _count(data, at)[0] + 3) & ~3) + after
    at = (at + 4 + _count(data, at)[0] + 1 + 3) & ~3  # the mesh's data, and one flag
    return Marker(
        ns, number, action, kind, body[:3], (body[6], *body[3:6]), body[7:10], points,
        (life_seconds * 10**9 + life_nanoseconds) * 1e-9, seconds * 10**9 + nanoseconds,
        messages.frame_name(frame), locked,
    ), at  # fmt: skip


def _text(data: bytes, at: int, size: int) -> tuple[str, int]:
    return data[at : at + size].rstrip(b"\0").decode(errors="replace"), (at + size + 3) & ~3
