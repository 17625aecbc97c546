"""Choosing which of a bag's topics are the controller's."""

import os.path
from collections.abc import Iterable, Mapping

from ucenter_ros.errors import InputError
from ucenter_ros.replay.bag import TRANSFORMS, Bag
from ucenter_ros.replay.storage import Topic

NONE = "none"
# The node's topics: the type of each, and the option that names another.
ROLES = {
    "odom": ("nav_msgs/msg/Odometry", "--odom"),
    "obstacles": ("visualization_msgs/msg/MarkerArray", "--obstacles"),
    "goal": ("geometry_msgs/msg/PoseStamped", "--goal-topic"),
    "path": ("nav_msgs/msg/Path", "--path"),
    "cmd_wrench": ("geometry_msgs/msg/WrenchStamped", "--commands"),
}


def choose(bag: Bag, asked: Mapping[str, str | None]) -> dict[Topic, str]:
    """The role of each topic to read: one of ROLES, tf or tf_static.

    Any topic of its type can be the odometry. The others must have the node's names, in some
    namespace: a pose or a marker array is as likely to be a measurement or a picture.
    """
    for role in asked.keys() - ROLES.keys():
        raise InputError(f"the node has no topic '{role}'; it has: {', '.join(ROLES)}")
    roles: dict[Topic, str] = {}
    for role, (kind, option) in ROLES.items():
        name = asked.get(role)
        if name == NONE and role != "odom":
            continue
        found = [topic for topic, count in bag.counts.items() if count and topic.kind == kind]
        if name:
            found = [topic for topic in found if topic.name.lstrip("/") == name.lstrip("/")]
        elif role != "odom":
            named = [topic for topic in found if topic.name.rpartition("/")[2] == role]
            found = _nearest(named, next(iter(roles)))
        if not found and (name or role == "odom"):
            what = f"{kind} messages on {name}" if name else f"odometry ({kind})"
            listing = _listing(bag, bag.counts) or " none"
            damage = "".join(f"\nwarning: {warning}" for warning in bag.warnings)
            raise InputError(f"{bag.path}: it has no {what}. Its topics:{listing}{damage}")
        if len(found) > 1:
            raise InputError(
                f"{bag.path}: several topics could be '{role}'; choose one with {option} TOPIC:"
                f"{_listing(bag, found)}"
            )
        roles.update(dict.fromkeys(found, role))
    for topic in bag.counts:
        if topic.kind in TRANSFORMS:
            roles[topic] = "tf_static" if topic.name.endswith("_static") else "tf"
    return roles


def passed_over(bag: Bag, roles: Mapping[Topic, str], asked: Mapping[str, str | None]) -> list[str]:
    """A hint for each role that is unfilled though topics of its type are there."""
    hints = []
    for role, (kind, option) in ROLES.items():
        names = [
            topic.name
            for topic, count in bag.counts.items()
            if count and topic.kind == kind and not topic.name.endswith(("/tube", "/plan"))
        ]
        if names and role not in roles.values() and not asked.get(role):
            hints.append(f"not taken as '{role}' (see {option}): {', '.join(sorted(names))}")
    return hints


def _nearest(topics: list[Topic], odometry: Topic) -> list[Topic]:
    """Those that share the most of the odometry's namespace."""
    own = odometry.name.strip("/").split("/")
    shared = [len(os.path.commonprefix([t.name.strip("/").split("/"), own])) for t in topics]
    return [topic for topic, depth in zip(topics, shared, strict=True) if depth == max(shared)]


def _listing(bag: Bag, topics: Iterable[Topic]) -> str:
    return "".join(f"\n  {t.name}  {t.kind}  {bag.counts[t]} messages" for t in sorted(topics))
