"""Learning a vehicle from one flight: its delay, lag, thrust, drag, and inertia or rate loop."""

from ucenter_ros.estimation.identification.findings import Autopilot, Finding, findings
from ucenter_ros.estimation.identification.fit import MIN_STRETCHES, Curve, Fit, fit
from ucenter_ros.estimation.identification.measured import Measured
from ucenter_ros.estimation.identification.stretches import Collector, Signal, Stretch

__all__ = [
    "MIN_STRETCHES",
    "Autopilot",
    "Collector",
    "Curve",
    "Finding",
    "Fit",
    "Measured",
    "Signal",
    "Stretch",
    "findings",
    "fit",
]
