"""Newtons to throttle.

Thrust is taken to be proportional to the throttle, which both autopilots linearise. So

    throttle = hover * thrust / (mass * g),      hover = g * mean(throttle) / mean(lift),

where lift is the measured specific force along the body's z axis. The means are over windows much
longer than the motors' lag, which therefore need not be known.
"""

import math

from ucenter_ros.autopilot.frames import Estimate
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.world import poses

WINDOW = 0.4  # s
MAX_GAP = 0.1  # s between two estimates of one window
LEAST_HOVER, MOST_HOVER = 0.05, 0.9
DRAG_SPEED = 1.5  # m/s at which a window counts half, because drag passes for a loss of thrust
MAX_SURPRISE = 0.3  # the share by which one window may disagree with the estimate
# A vehicle this slow, on less than this share of the hover throttle, may stand on something.
RESTING_SPEED, RESTING_SHARE = 0.3, 0.8


class Throttle:
    """The hover throttle: seeded from a parameter, and then learned."""

    def __init__(self, time_constant: float) -> None:
        self.hover: float | None = None
        self._seed: float | None = None
        self._time_constant = time_constant
        self._last: Estimate | None = None
        self._seconds = self._throttle_sum = self._lift_sum = 0.0

    def seed(self, hover: float | None) -> None:
        """Start again from this value, unless it is the one that it last started from."""
        if hover != self._seed:
            self.hover = self._seed = hover

    def learn(self, estimate: Estimate, throttle: float | None) -> None:
        """Take an estimate, with the throttle that is acting. None: unknown, or not in the air."""
        last, self._last = self._last, estimate
        dt = (estimate.time - last.time) * 1e-9 if last else math.inf
        if last is None or throttle is None or dt > MAX_GAP or estimate.resets != last.resets:
            self._begin_window()
            return
        gained = [now - then for now, then in zip(estimate.velocity, last.velocity, strict=True)]
        gained[2] += GRAVITY * dt
        self._lift_sum += poses.rotate(poses.conjugate(estimate.attitude), gained)[2]
        self._throttle_sum += throttle * dt
        self._seconds += dt
        if self._seconds >= WINDOW:
            self._update(math.hypot(*estimate.velocity))
            self._begin_window()

    def _begin_window(self) -> None:
        self._seconds = self._throttle_sum = self._lift_sum = 0.0

    def _update(self, speed: float) -> None:
        if self.hover is None or not self._time_constant:
            return
        throttle = self._throttle_sum / self._seconds
        lift = self._lift_sum / self._seconds / GRAVITY
        resting = speed < RESTING_SPEED and throttle < RESTING_SHARE * self.hover
        if resting or lift < 0.5:
            return
        surprise = min(max(throttle / lift / self.hover - 1, -MAX_SURPRISE), MAX_SURPRISE)
        gain = -math.expm1(-self._seconds / self._time_constant) / (1 + (speed / DRAG_SPEED) ** 2)
        self.hover = min(max(self.hover * (1 + gain * surprise), LEAST_HOVER), MOST_HOVER)
