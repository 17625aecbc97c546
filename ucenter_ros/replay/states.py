"""Where in a recording the vehicle's state is, and that state as odometry."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ucenter_ros.control import messages
from ucenter_ros.control.types import Odometry
from ucenter_ros.replay import estimates
from ucenter_ros.replay.formats import Message, Recording, Topic
from ucenter_ros.replay.formats.bag import TRANSFORMS
from ucenter_ros.world.transforms import MAX_FRAMES, Link, TransformBuffer

ODOMETRY = "nav_msgs/msg/Odometry"
_WORLDS = ("odom", "map", "world", "earth")  # frames that are no vehicle, by REP 105
_WISH = re.compile("goal|setpoint|waypoint|initialpose")  # a pose that is no measurement
_DERIVED = {"odom.derive_twist": "both"}
_IN_BODY = {"odom.twist_frame": "body"}

# Takes a source's messages in turn, and gives the states that each completes, with their times of
# logging.
Reader = Callable[[Message], Iterable[tuple[int, Odometry]]]


class Rank(IntEnum):
    """Unasked, a source is a candidate only if there is none of an earlier rank."""

    FIRST = 0  # what the node itself takes
    USUAL = 1
    SPARE = 2
    NEVER = 3


class Source(NamedTuple):
    """One way to read the state. `name` is what --odom calls it."""

    name: str
    kind: str
    messages: int
    topics: tuple[Topic, ...]
    reader: Callable[[], Reader]
    parameters: dict[str, str]  # that its states need, whatever the user's are
    rank: Rank


def sources(recording: Recording) -> list[Source]:
    """All but those in /tf, which take a pass through the recording to find."""
    found = []
    for topic, count in recording.counts.items():
        if count and topic.kind in _CONVERSIONS:
            convert, parameters = _CONVERSIONS[topic.kind]
            reader = functools.partial(_one_by_one, convert)
            wish = topic.kind != ODOMETRY and (count < 2 or bool(_WISH.search(topic.name)))
            rank = Rank.NEVER if wish else Rank.FIRST if topic.kind == ODOMETRY else Rank.USUAL
            found.append(Source(topic.name, topic.kind, count, (topic,), reader, parameters, rank))
    for stream in estimates.streams(recording):
        first, count = stream.topics[0], recording.counts[stream.pace]
        reader = functools.partial(_estimated, stream)
        kind = " + ".join(topic.kind for topic in stream.topics)
        rank = Rank.SPARE if stream.spare else Rank.USUAL
        found.append(Source(first.name, kind, count, stream.topics, reader, _IN_BODY, rank))
    return found


def frame_sources(recording: Recording, within: str = "") -> list[Source]:
    """TOPIC:FRAME for each frame that /tf moves.

    Its pose is taken in the frame `within`; or else in `odom` if that is above it, which does not
    jump; or else in the root of its tree.
    """
    found = []
    by_name = {topic.name: topic for topic in recording.counts if topic.kind in TRANSFORMS}
    for name, topic in by_name.items():
        if name.endswith("_static"):
            continue
        topics = (topic, *filter(None, [by_name.get(f"{name}_static")]))
        parents, frames = _survey(recording, topics)
        for child, (_, count, moves) in frames.items():
            world = within or _world_of(child, parents)
            reader = functools.partial(_FrameReader, topic, child, world)
            rank = Rank.USUAL if moves else Rank.SPARE
            rank = Rank.NEVER if count < 2 or _last_part(child) in _WORLDS else rank
            kind = f"{topic.kind}, in {world}"
            found.append(Source(f"{name}:{child}", kind, count, topics, reader, _DERIVED, rank))
    return found


def _survey(
    recording: Recording, topics: tuple[Topic, ...]
) -> tuple[dict[str, str], dict[str, tuple[Link, int, bool]]]:
    """Each frame's parent; and on the first topic its first link, its count, and if it moves."""
    parents: dict[str, str] = {}
    frames: dict[str, tuple[Link, int, bool]] = {}
    for topic, _, content in recording.messages(topics):
        for link in messages.links(content):
            if link.child in parents or len(parents) < MAX_FRAMES:
                parents[link.child] = link.parent
                if topic == topics[0]:
                    first, count, moves = frames.get(link.child, (link, 0, False))
                    frames[link.child] = first, count + 1, moves or link.pose != first.pose
    return parents, frames


def _world_of(frame: str, parents: dict[str, str]) -> str:
    passed = {frame}
    while frame in parents and parents[frame] not in passed:
        passed.add(frame := parents[frame])
        if _last_part(frame) == "odom":
            break
    return frame


def _last_part(frame: str) -> str:
    return frame.rpartition("/")[2]


class _FrameReader:
    """A state at each sample of the frame's own link."""

    def __init__(self, topic: Topic, child: str, world: str) -> None:
        self._topic, self._child, self._world = topic, child, world
        self._buffer = TransformBuffer()

    def __call__(self, message: Message) -> Iterator[tuple[int, Odometry]]:
        links = messages.links(message.content)
        self._buffer.add(links, static=message.topic != self._topic)
        for link in links:
            if link.child != self._child or message.topic != self._topic:
                continue
            if link.parent != self._world:
                self._buffer.advance(link.stamp)
                found = self._buffer.resolve(self._world, self._child, link.stamp)
                if found is None:
                    continue
                pose = found.translation.tolist(), found.quaternion.tolist()
                link = link._replace(parent=self._world, pose=pose)
            yield message.time, _posed(link)


def _one_by_one(convert: Callable[[Any], Odometry]) -> Reader:
    return lambda message: [(message.time, convert(message.content))]


def _estimated(stream: estimates.Stream) -> Reader:
    """In the frames that the bridges name by default."""
    read = stream.reader()
    return lambda message: [
        (time, Odometry(estimate.time, estimate.state(), "map", "base_link"))
        for time, estimate in read(message)
    ]


def _posed(link: Link) -> Odometry:
    (position, attitude), no_twist = link.pose, (0.0, 0.0, 0.0)
    state = np.array([*position, *no_twist, *attitude, *no_twist], float)
    return Odometry(link.stamp, state, link.parent, link.child)


def _pose(header: Any, pose: Any) -> Odometry:
    p, q = pose.position, pose.orientation
    stamp, frame = messages.nanoseconds(header.stamp), messages.frame_name(header.frame_id)
    return _posed(Link(stamp, frame, "base_link", ((p.x, p.y, p.z), (q.w, q.x, q.y, q.z))))


_CONVERSIONS: dict[str, tuple[Callable[[Any], Odometry], dict[str, str]]] = {
    ODOMETRY: (messages.odometry, {}),
    "geometry_msgs/msg/PoseStamped": (lambda m: _pose(m.header, m.pose), _DERIVED),
    "geometry_msgs/msg/PoseWithCovarianceStamped": (
        lambda m: _pose(m.header, m.pose.pose),
        _DERIVED,
    ),
    "geometry_msgs/msg/TransformStamped": (lambda m: _posed(messages.link(m)), _DERIVED),
}
