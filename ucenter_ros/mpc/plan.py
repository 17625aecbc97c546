"""What one step of the MPC returns, and its notes of a margin or a fence that is not kept."""

from typing import NamedTuple

import numpy as np

from ucenter_ros.notes import Notes

_TOLERANCE = 0.1  # m by which either may be crossed before that is reported


class Plan(NamedTuple):
    """The mean over the scenarios, in the odometry's frame. Use nothing else of one not `ok`."""

    ok: bool
    time: float  # of the odometry that it answers
    dt: float
    wrench: np.ndarray  # (4,) thrust and body torque to send now, within the rotors' limits
    rates: np.ndarray  # (3,) body rates to send now
    x: np.ndarray  # (N + 1, 13), from the state predicted for when the command acts
    u: np.ndarray  # (N, 4) thrust and body torque
    tube: np.ndarray  # (N + 1, 3) two standard deviations of the scenarios' positions
    disturbance: np.ndarray  # (3,) estimated acceleration, m/s^2
    torque: np.ndarray  # (3,) estimated body torque, N m
    goal: np.ndarray  # (3,) the point flown to, which is safe even if the goal is not
    clearance: float  # of the vehicle now, from every obstacle; infinite without any
    plan_clearance: float  # the least along the plan, at and between its nodes
    defect: float
    primal: float
    dual: float
    notes: tuple[tuple[str, str], ...] = ()  # (code, text) of what the user should know

    def command_at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The wrench and rates that the plan holds for a later time."""
        k = min(max(int((time - self.time) / self.dt), 0), len(self.u) - 1)
        return (self.u[k], self.x[k + 1, 10:]) if k else (self.wrench, self.rates)


def margin_notes(margin: float, clearance: float, ahead: float) -> Notes:
    """By the vehicle's clearance, and by the least that is ahead on its plan."""
    margin = max(margin - _TOLERANCE, 0)
    if clearance < margin:
        return (("inside_margin", f"{clearance:.2f} m from an obstacle: moving away"),)
    if ahead < margin / 2:
        return (("plan_too_close", f"the plan passes {ahead:.2f} m from an obstacle"),)
    return ()


def fence_notes(fence: np.ndarray, position: np.ndarray) -> Notes:
    """`fence` holds the lower and the upper corner."""
    axes = zip(position.tolist(), *fence.tolist(), strict=True)
    beyond = max([max(low - place, place - high) for place, low, high in axes])
    if beyond > _TOLERANCE:
        return (("outside_fence", f"{beyond:.2f} m outside the geofence: flying back"),)
    return ()
