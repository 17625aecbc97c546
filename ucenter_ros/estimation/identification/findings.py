"""A fit as values of the vehicle's parameters, and which of them the flight has shown."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from ucenter_ros.estimation.identification.fit import MIN_EXPLAINED, Fit
from ucenter_ros.estimation.identification.measured import UNKNOWN, Measured
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.parameters.declare import declarations

# A value is shown if its standard error is at most this share of it, or at most this much.
_ENOUGH = {
    "command_delay": (0.0, 0.005),
    "motor_time_constant": (0.125, 0.005),
    "thrust_gain": (0.03, 0.0),
    "mass": (0.03, 0.0),
    "max_thrust": (0.03, 0.0),
    "drag": (0.2, 0.05),
    "inertia": (0.1, 0.0),
    "max_torque": (0.1, 0.0),
    "rate_gain": (0.125, 0.0),
}
_EARLY = 0.005  # s by which a sample's stamp may follow the command itself
_CALM = "the commands changed too little or too slowly"
_UNBALANCED = "the thrust does not balance the motion: the air was too gusty"
_DECLARED = declarations(VehicleSettings)


class Finding(NamedTuple):
    """One parameter, with an entry for each axis. `doubt` says why it is not shown, if so."""

    name: str
    measured: tuple[Measured, ...]
    values: tuple[float, ...]  # to write
    doubt: str = ""
    remark: str = ""


class Autopilot(NamedTuple):
    """What turns an autopilot's commands into the controller's."""

    link_delay: float  # s that the controller and its link will add
    torque_scale: tuple[float, ...]  # the torque for a setpoint of 1, over vehicle.max_torque


def findings(
    fit: Fit, vehicle: VehicleSettings, given: Collection[str], autopilot: Autopilot | None
) -> list[Finding]:
    """`given` names the values of `vehicle` that the user has stated.

    A flight shows only accelerations: thrust over mass, and torque over inertia. One of each pair
    is therefore taken as known.
    """
    found = [*_timing(fit, autopilot), *_forces(fit, vehicle, given, autopilot)]
    if fit.contradicted:
        return [one._replace(doubt="the commands seem not to have been flown") for one in found]
    if not fit.certain:
        why = "the rates and the torques fit alike: say which were flown, with --via"
        return [*found, Finding("inertia", (), (), why), Finding("rate_gain", (), (), why)]
    found.append(_turning(fit, vehicle, given, autopilot))
    if not fit.by_rates:
        why = "the torques were flown" if fit.torque_slopes else "there are no rate commands"
        return [*found, Finding("rate_gain", (), (), why)]
    return [*found, _judged("rate_gain", [fit.timing.rate_gain], _unless(fit.explains_turns))]


def _timing(fit: Fit, autopilot: Autopilot | None) -> Iterator[Finding]:
    doubt = _unless(fit.explains_turns or fit.explained(0) >= MIN_EXPLAINED)
    delay, remark = fit.timing.delay, ""
    if delay.value < -max(3 * delay.error, _EARLY):
        doubt = doubt or "the motion comes before its commands, so their stamps are wrong"
    if autopilot:
        remark = f"{delay.value:.3f} s on board, and --link-delay"
        delay = Measured(max(delay.value, 0.0) + autopilot.link_delay, delay.error)
    yield _judged("command_delay", [delay], doubt, remark)
    yield _judged("motor_time_constant", [fit.timing.lag], doubt)


def _forces(
    fit: Fit, vehicle: VehicleSettings, given: Collection[str], autopilot: Autopilot | None
) -> Iterator[Finding]:
    lift, mass = fit.forces.lift, vehicle.mass
    if autopilot:
        remark = f"for {mass:g} kg, which hovers at a throttle of {GRAVITY / lift.value:.3f}"
        yield _judged("max_thrust", [lift.times(mass)], remark=remark, why=_UNBALANCED)
        yield Finding("thrust_gain", (), (), "throttle is no force: it is in max_thrust")
    elif "mass" in given:
        yield _judged("thrust_gain", [lift.times(mass)], remark=f"for {mass:g} kg", why=_UNBALANCED)
    else:
        remark = "as the thrust asked makes it seem"
        yield _judged("mass", [lift.inverse()], remark=remark, why=_UNBALANCED)
        yield Finding("thrust_gain", (), (), "it cannot be told from the mass: --set vehicle.mass")
    drag = _judged("drag", fit.forces.drag, why="the vehicle flew too slowly")
    level = _judged("drag", fit.forces.drag[:2])
    if drag.doubt and not level.doubt:
        values = (*level.values, vehicle.drag[2])
        drag = drag._replace(
            values=values, doubt="", remark="z is not shown, and is left as it was"
        )
    yield drag


def _turning(
    fit: Fit, vehicle: VehicleSettings, given: Collection[str], autopilot: Autopilot | None
) -> Finding:
    if not fit.torque_slopes:
        return Finding("inertia", (), (), "a rate loop hides it" if fit.by_rates else "no torques")
    name, slopes, old = "inertia", fit.torque_slopes, vehicle.inertia
    if autopilot is None:
        measured, remark = [slope.inverse() for slope in slopes], ""
    elif "max_torque" in given and "inertia" not in given:
        each = zip(slopes, autopilot.torque_scale, vehicle.max_torque, strict=True)
        measured = [slope.inverse().times(scale * most) for slope, scale, most in each]
        remark = "for the given max_torque"
    else:
        each = zip(slopes, autopilot.torque_scale, vehicle.inertia, strict=True)
        measured = [slope.times(inertia / scale) for slope, scale, inertia in each]
        name, old = "max_torque", vehicle.max_torque
        remark = f"for the {'given' if 'inertia' in given else 'default'} inertia"
    whole = _judged(name, measured, _unless(fit.explains_turns), remark)
    level = _judged(name, measured[:2], _unless(fit.explains_turns))
    if level.doubt or not (whole.doubt or fit.explained(3) < MIN_EXPLAINED):
        return whole
    # Yaw keeps its proportion to the others, which for a flat vehicle's inertia is their sum.
    yaw = old[2] if name in given else old[2] * sum(level.values) / sum(old[:2])
    how = "left as it was" if name in given else "scaled with x and y"
    remark = "; ".join(filter(None, [remark, f"z is not shown, and is {how}"]))
    return Finding(name, (*measured[:2], UNKNOWN), (*level.values, yaw), "", remark)


def _unless(explained: bool) -> str:
    return "" if explained else "the commands do not explain the motion: too calm, or not flown"


def _judged(
    name: str, measured: Collection[Measured], doubt: str = "", remark: str = "", why: str = _CALM
) -> Finding:
    """A value that is past its parameter's range by no more than its error is put at the edge."""
    allowed, (share, floor) = _DECLARED[name], _ENOUGH[name]
    values = tuple(min(max(one.value, allowed.low), allowed.high) for one in measured)
    if not all(one.within(share, floor) for one in measured):
        doubt = doubt or why
    for one, value in zip(measured, values, strict=True):
        if abs(one.value - value) > 2 * max(floor, one.error):
            doubt = doubt or f"it is outside the range of {allowed.low:g} to {allowed.high:g}"
    return Finding(name, tuple(measured), values, doubt, remark)
