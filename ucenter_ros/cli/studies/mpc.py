"""The robust MPC study: the crosswind mission, and what the scenarios and the observer add."""

from typing import Any

import numpy as np

from ucenter_ros.cli.measure import Steps
from ucenter_ros.cli.plots.flight import draw_flight
from ucenter_ros.cli.studies import Options, Report
from ucenter_ros.control.settings import Settings
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.campaign import Run
from ucenter_ros.sim.record import Flight

# The first is the study's controller. All share its compilation.
VARIANTS: dict[str, dict[str, Any]] = {
    "robust": {},
    "no spread": {"mpc.disturbance_sigma": 0.0},
    "no spread, no observer": {"mpc.disturbance_sigma": 0.0, "observer.enabled": False},
    "robust, 10 Hz": {"supervisor.max_rate": 10.0},
    "robust, up to 8 m/s": {"limits.speed": 8.0, "limits.tilt": 1.0},
}
PAPER = {"method": "paper (Orin GPU)", "controller": "robust", "in steps": "40", "step ms": "200"}


def study(options: Options) -> Report:
    rows, shortfalls, flights = [], [], {}
    for method in options.methods:
        for name, values in VARIANTS.items():
            settings = updated(Settings(), {"mpc.method": method, **values})
            flights[method, name] = flight = Run("crosswind", settings, options.seed).fly()
            rows.append({"method": method, "controller": name, **_row(flight, settings.mpc.dt)})
        if not Steps.of(flights[method, "robust"]).flew:
            shortfalls.append(f"{method} collided, or did not end at the goal")
    shape, drawn = Settings().mpc, options.methods[-1]
    title = f"Robust MPC in a crosswind: {shape.scenarios} scenarios, N = {shape.horizon}"
    draw_flight(flights[drawn, "robust"], options.figure, f"{title}, {drawn}")
    return Report(
        f"{title}. Steps are those of the plan, {shape.dt:g} s.", [*rows, PAPER], shortfalls
    )


def _row(flight: Flight, dt: float) -> dict[str, str]:
    settled = flight.settled()
    widths = [tube.radius.max() for tube in flight.tubes]
    return {
        "clearance m": f"{flight.least_clearance:.2f}",
        "settled s": "never" if settled is None else f"{settled:.1f}",
        "in steps": "" if settled is None else f"{settled / dt:.0f}",
        "2σ tube m": f"{np.median(widths):.2f}" if widths else "",
        "step ms": f"{1e3 * Steps.of(flight).median:.1f}",
    }
