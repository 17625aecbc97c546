"""Choosing which of a recording's topics are the controller's."""

import os.path
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ucenter_ros.errors import InputError
from ucenter_ros.files import printable
from ucenter_ros.replay import states
from ucenter_ros.replay.formats import Recording, Topic
from ucenter_ros.replay.formats.bag import TRANSFORMS
from ucenter_ros.replay.states import Rank, Source

NONE = "none"
# The node's topics besides `odom`: the type of each, and the option that names another.
ROLES = {
    "obstacles": ("visualization_msgs/msg/MarkerArray", "--obstacles"),
    "goal": ("geometry_msgs/msg/PoseStamped", "--goal-topic"),
    "path": ("nav_msgs/msg/Path", "--path"),
    "trajectory": ("trajectory_msgs/msg/MultiDOFJointTrajectory", "--trajectory"),
    "engaged": ("std_msgs/msg/Bool", "--engaged"),
    "landed": ("std_msgs/msg/Bool", "--landed"),
    "odom_reset": ("std_msgs/msg/Header", "--odom-reset"),
    "request": ("std_msgs/msg/String", "--requests"),
    "phase": ("std_msgs/msg/String", "--phase"),
    "latency": ("sensor_msgs/msg/TimeReference", "--latency"),
    "points": ("sensor_msgs/msg/PointCloud2", "--points"),
    "depth": ("sensor_msgs/msg/Image", "--depth"),
    "camera_info": ("sensor_msgs/msg/CameraInfo", "--camera-info"),
    "errands": ("std_msgs/msg/Float64MultiArray", "--errands"),
    "cmd_wrench": ("geometry_msgs/msg/WrenchStamped", "--commands"),
    "cmd_rates": ("geometry_msgs/msg/TwistStamped", "--rate-commands"),
    "tf": (TRANSFORMS[0], "--tf"),
    "tf_static": (TRANSFORMS[0], "--tf-static"),
}
_PRIVATE = ("request", "phase", "latency", "errands")  # which the node publishes under its own name
SCANS = ("points", "depth", "camera_info")
_MAX_LISTED = 200

Asked = Mapping[str, str | None]


class Choice(NamedTuple):
    """Where the state is, and the role of each other topic to read."""

    source: Source
    roles: dict[Topic, str]

    @property
    def names(self) -> dict[str, str]:
        """By role."""
        return {"odom": self.source.name} | {role: t.name for t, role in self.roles.items()}


def choose(recording: Recording, asked: Asked) -> Choice:
    """Any topic that holds a state can be the odometry.

    The others must have the node's names, in some namespace: a pose or a marker array is as likely
    to be a measurement or a picture.
    """
    for role in asked.keys() - {"odom", *ROLES}:
        raise InputError(f"the node has no topic '{role}'; it has: odom, {', '.join(ROLES)}")
    source, roles = _source(recording, asked), {}
    for role, (kind, option) in ROLES.items():
        name, found = asked.get(role), _of_kind(recording, kind)
        if name == NONE:
            continue
        if name:
            found = [topic for topic in found if _same(topic.name, name)]
            if not found:
                raise _lacking(recording, f"{kind} messages on {name}")
        else:
            ending = f"/ucenter_mpc/{role}" if role in _PRIVATE else f"/{role}"
            named = [topic for topic in found if f"/{topic.name}".endswith(ending)]
            found = _own_tree(named, source) if kind in TRANSFORMS else _nearest(named, source)
        if len(found) > 1:
            raise InputError(
                f"{recording.path}: several topics could be '{role}'; choose one with {option} "
                f"TOPIC:{_listing((t.name, t.kind, recording.counts[t]) for t in found)}"
            )
        roles.update(dict.fromkeys(found, role))
    return Choice(source, roles)


def passed_over(recording: Recording, choice: Choice, asked: Asked) -> list[str]:
    """A hint for each role that is unfilled though topics of its type are there."""
    hints, taken = [], {*choice.roles, *choice.source.topics}
    for role, (kind, option) in ROLES.items():
        names = [
            topic.name
            for topic in _of_kind(recording, kind)
            if topic not in taken and not topic.name.endswith(("/tube", "/plan", "/route", "/map"))
        ]
        if kind in TRANSFORMS or kind.startswith("std_msgs") or role in ("cmd_rates", "latency"):
            names = [name for name in names if name.endswith(role)]  # their types serve many ends
        if names and role not in choice.roles.values() and not asked.get(role):
            hints.append(f"not taken as '{role}' (see {option}): {', '.join(sorted(names))}")
    return hints


def _source(recording: Recording, asked: Asked) -> Source:
    name, _, within = (asked.get("odom") or "").partition("@")
    found = states.sources(recording)
    if name:
        chosen = [source for source in found if _same(source.name, name)]
        if not chosen:
            frames = states.frame_sources(recording, within)
            chosen = [source for source in frames if _same(source.name, name)]
            chosen = chosen or _best([s for s in frames if _same(s.topics[0].name, name)])
            if not chosen:
                raise _lacking(recording, f"state on {name}", frames)
    else:
        goal = asked.get("goal") or ""
        chosen = _best([source for source in found if not _same(source.name, goal)])
        if not chosen or chosen[0].rank is not Rank.FIRST:
            chosen = _best(chosen + states.frame_sources(recording))
        if not chosen:
            raise _lacking(recording, "odometry, poses, moving frames or autopilot's position")
    if len(chosen) > 1:
        raise InputError(
            f"{recording.path}: several topics could be 'odom'; choose one with --odom TOPIC:"
            f"{_listing((s.name, s.kind, s.messages) for s in chosen)}"
        )
    return chosen[0]


def _best(sources: list[Source]) -> list[Source]:
    rank = min((source.rank for source in sources), default=Rank.NEVER)
    return [source for source in sources if source.rank == rank < Rank.NEVER]


def _of_kind(recording: Recording, kind: str) -> list[Topic]:
    kinds = TRANSFORMS if kind in TRANSFORMS else (kind,)
    return [topic for topic, count in recording.counts.items() if count and topic.kind in kinds]


def _same(name: str, other: str) -> bool:
    return name.lstrip("/") == other.lstrip("/")


def _nearest(topics: list[Topic], source: Source) -> list[Topic]:
    """Those that share the most of the state's namespace."""
    own = source.name.strip("/").split("/")
    shared = [len(os.path.commonprefix([t.name.strip("/").split("/"), own])) for t in topics]
    return [topic for topic, depth in zip(topics, shared, strict=True) if depth == max(shared)]


def _own_tree(topics: list[Topic], source: Source) -> list[Topic]:
    """The one that the state is in; or else /tf, as for the node; or else the vehicle's own."""
    own = source.name.lstrip("/")
    above = [t for t in topics if own.startswith(t.name.lstrip("/").rpartition("tf")[0])]
    return sorted(above, key=lambda topic: (topic not in source.topics, len(topic.name)))[:1]


def _lacking(recording: Recording, what: str, frames: Iterable[Source] = ()) -> InputError:
    rows = [(topic.name, topic.kind, count) for topic, count in recording.counts.items()]
    listing = _listing(rows + [(s.name, s.kind, s.messages) for s in frames]) or " none"
    damage = "".join(f"\nwarning: {warning}" for warning in recording.warnings)
    return InputError(f"{recording.path}: it has no {what}. Its topics:{listing}{damage}")


def _listing(rows: Iterable[tuple[str, str, int]]) -> str:
    lines = [printable(f"{name}  {kind}  {count} messages") for name, kind, count in sorted(rows)]
    if len(lines) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"and {len(lines) - _MAX_LISTED} more"]
    return "".join(f"\n  {line}" for line in lines)
