"""Telling the user of a margin or a fence that is not kept."""

import numpy as np

from ucenter_ros.notes import Notes

_TOLERANCE = 0.1  # m by which either may be crossed before that is reported


def of_margin(margin: float, clearance: float, ahead: float) -> Notes:
    """By the vehicle's clearance, and by the least that is ahead on its plan."""
    margin = max(margin - _TOLERANCE, 0)
    if clearance < margin:
        return (("inside_margin", f"{clearance:.2f} m from an obstacle: moving away"),)
    if ahead < margin / 2:
        return (("plan_too_close", f"the plan passes {ahead:.2f} m from an obstacle"),)
    return ()


def of_fence(fence: np.ndarray, position: np.ndarray) -> Notes:
    """`fence` holds the lower and the upper corner."""
    axes = zip(position.tolist(), *fence.tolist(), strict=True)
    beyond = max([max(low - place, place - high) for place, low, high in axes])
    if beyond > _TOLERANCE:
        return (("outside_fence", f"{beyond:.2f} m outside the geofence: flying back"),)
    return ()
