"""Passing gradually from one tuning to another, so that the command does not jump."""

from dataclasses import replace
from typing import Any, cast

from ucenter_ros.parameters.declare import Group

_GRADUAL = ("mpc", "weights", "limits", "observer", "obstacles")


def blend(old: Group, new: Group, progress: float) -> Group:
    """The settings at `progress` from 0 to 1. How inputs are read and judged changes at once."""
    if progress >= 1:
        return new
    share = progress**2 * (3 - 2 * progress)
    groups = {}
    for name in _GRADUAL:
        before, after = getattr(old, name), getattr(new, name)
        if before != after:
            values = {
                key: _between(value, getattr(after, key), share, name == "weights")
                for key, value in vars(before).items()
            }
            groups[name] = replace(after, **values)
    return cast(Group, replace(cast(Any, new), **groups))


def _between(old: Any, new: Any, share: float, by_ratio: bool) -> Any:
    if old == new or not isinstance(new, float | tuple):
        return new
    if isinstance(new, tuple):
        return tuple(_between(a, b, share, by_ratio) for a, b in zip(old, new, strict=True))
    return old * (new / old) ** share if by_ratio and old and new else old + (new - old) * share
