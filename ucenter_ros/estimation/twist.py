"""The vehicle's velocity and body rates: from the message or from its poses, and cross-checked."""

import math

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.estimation.observer import Acting
from ucenter_ros.estimation.odometry import Reading
from ucenter_ros.estimation.pose_filters import Bias, Derived
from ucenter_ros.estimation.settings import OdometrySettings
from ucenter_ros.models.layout import ANGULAR, LINEAR, THRUST, TORQUE
from ucenter_ros.models.vehicle import GRAVITY
from ucenter_ros.notes import Notebook
from ucenter_ros.world import poses

_WINDOW = 0.25  # s over which twist and poses are averaged before they are compared
_NOISE = 0.3  # m/s or rad/s; a smaller difference, or motion, says nothing
_ESTIMATOR = 0.7  # likewise, unless a known mistake explains it: autopilots are off by half of this
_SHARE = 0.4  # of the motion, by which the twist may differ
_VOTES = 3  # windows that must disagree, beyond those that agree, before a warning
_SLOW = 0.075  # s between poses, past which derived rates cannot be trusted to hold a hover
_BURST = 0.004  # s; stamps closer than this may be those of arrival
_PARTS = ("linear", "angular")
_NO_SUMS = (0.0,) * 18


class Twist(Copyable):
    """Turns readings into states [position, world velocity, quaternion, body rates]."""

    def __init__(self) -> None:
        self._votes = [0, 0]
        self._advice = ["", ""]
        self.restart()

    def restart(self) -> None:
        """The next reading does not continue the last."""
        self._last: Reading | None = None
        self._derived: Derived | None = None
        self._bias, self._velocity, self._modelled = Bias(), [0.0, 0.0, 0.0], False
        self._sums: tuple[float, ...] = _NO_SUMS
        self._span = self._period = 0.0

    def state(
        self,
        reading: Reading,
        previous: Reading | None,
        settings: OdometrySettings,
        faults: Notebook,
        acting: Acting | None = None,
    ) -> np.ndarray | None:
        """The state, or None while a twist that must be derived still lacks a second pose.

        `acting` gives the controls, if they alone move the vehicle.
        """
        continued, last, self._last = self._last is not None, self._last or previous, reading
        q, linear, angular = reading.attitude, reading.linear, reading.angular
        as_body = [*poses.rotate(q, linear), *angular]
        as_world = [*linear, *poses.rotate(poses.conjugate(q), angular)]
        twist, other = (
            (as_body, as_world) if settings.twist_frame == "body" else (as_world, as_body)
        )
        if last is None and settings.derive_twist != "none":
            return None
        derived = [settings.derive_twist in (part, "both") for part in _PARTS]
        if last is not None:
            dt = (reading.stamp - last.stamp) * 1e-9
            moved = [a - b for a, b in zip(reading.position, last.position, strict=True)]
            step = [*moved, *poses.turn(last.attitude, q)]
            if any(derived):
                smooth = self._derive(np.reshape(step, (2, 3)), last, reading, settings, acting)
                for part, found, taken in zip((LINEAR, ANGULAR), smooth, derived, strict=True):
                    if taken:
                        twist[part] = other[part] = found
            else:
                self._derived = None
            self._compare([part / dt for part in step] + twist + other, dt, settings)
            if derived[0]:
                self._bias = Bias()
            elif continued and dt < _WINDOW:
                mean = [(a + b) / 2 for a, b in zip(self._velocity, twist[LINEAR], strict=True)]
                self._bias.update(moved, mean, dt)
            self._period += 0.1 * (min(dt, _WINDOW) - self._period)
        self._velocity = twist[LINEAR]
        for index, taken in enumerate(derived):
            if taken:
                self._votes[index], self._advice[index] = 0, ""
        if any(self._advice):
            faults.note("odom_twist", "; ".join(filter(None, self._advice)))
        if derived[1] and self._period > _SLOW:
            text = f"the odometry is too slow, {1 / self._period:.0f} Hz, to derive body rates from"
            faults.note("odom_slow", text)
        velocity = [v - bias for v, bias in zip(twist[LINEAR], self._bias.value, strict=True)]
        return np.array([*reading.position, *velocity, *q, *twist[ANGULAR]])

    def _derive(
        self, step: np.ndarray, last: Reading, reading: Reading, settings: OdometrySettings,
        acting: Acting | None,
    ) -> list[list[float]]:  # fmt: skip
        dt, modelled = (reading.stamp - last.stamp) * 1e-9, np.zeros((2, 3))
        if self._derived is None:
            self._derived = Derived(step, max(dt, _BURST))
        else:
            if self._modelled != (acting is not None):
                self._derived.change_model()
            if acting is not None:
                control = acting.mean(last.stamp * 1e-9, reading.stamp * 1e-9)
                thrust = 0.0, 0.0, control[THRUST] / 2
                halves = [poses.rotate(end.attitude, thrust) for end in (last, reading)]
                modelled = np.array([np.sum(halves, axis=0) - (0, 0, GRAVITY), control[TORQUE]])
            self._derived.update(step, dt, modelled, settings.derive_time_constant)
        self._modelled = acting is not None
        return list(self._derived.twist.tolist())

    def _compare(self, twists: list[float], dt: float, settings: OdometrySettings) -> None:
        """Six each: the twist from the poses, as configured, and as if in the other frame."""
        if dt > _WINDOW:
            return
        self._sums = tuple([a + dt * b for a, b in zip(self._sums, twists, strict=True)])
        self._span += dt
        if self._span < _WINDOW:
            return
        means = np.reshape(self._sums, (3, 2, 3)) / self._span
        self._sums, self._span = _NO_SUMS, 0.0
        for index, part in enumerate(_PARTS):
            posed, given, other = means[:, index].tolist()
            motion = math.hypot(*posed)
            unbiased = np.subtract(given, self._bias.value) if part == "linear" else given
            error = min(math.dist(posed, given), math.dist(posed, unbiased))
            wrong = error > max(_NOISE, _SHARE * motion)
            known = _cause(part, posed, given, other, settings) if wrong else ""
            if known or (wrong and error > _ESTIMATOR):
                self._votes[index] = min(self._votes[index] + 1, 3 * _VOTES)
                if self._votes[index] >= _VOTES:
                    vague = f"the {part} twist disagrees with the poses: {_derive(part, settings)}"
                    self._advice[index] = known or self._advice[index] or vague
            elif motion > _NOISE or math.dist(posed, given) > _NOISE:
                self._votes[index] = max(self._votes[index] - 1, 0)
                if not self._votes[index]:
                    self._advice[index] = ""


def _cause(
    part: str,
    posed: list[float],
    given: list[float],
    other: list[float],
    settings: OdometrySettings,
) -> str:
    """The mistake that explains a disagreement, with its remedy; empty if none does."""
    error = math.dist(posed, given)
    if not any(given):
        return f"the {part} twist is zero while the vehicle moves: {_derive(part, settings)}"
    if math.dist(posed, other) < error / 3:
        frame = "world" if settings.twist_frame == "body" else "body"
        return f"the {part} twist seems to be in the {frame} frame: set odom.twist_frame to {frame}"
    if part == "angular" and math.dist(posed, map(math.radians, given)) < math.hypot(*posed) / 2:
        return f"the angular twist seems to be in degrees a second: {_derive(part, settings)}"
    return ""


def _derive(part: str, settings: OdometrySettings) -> str:
    value = f"{part} or both" if settings.derive_twist == "none" else "both"
    return f"set odom.derive_twist to {value}"
