"""A figure eight of 10 by 5 m, with drag that the controller is not told."""

import itertools

import numpy as np
from flight import EPOCH, HOME, fly, rms, row

from ucenter_ros.control import TimedPath
from ucenter_ros.sim.plants.rotors import Truth

AGILE = {
    "vehicle.max_thrust": 35.0,
    "vehicle.motor_time_constant": 0.03,
    "vehicle.command_delay": 0.01,
    "limits.speed": 12.0,
    "limits.tilt": 1.2,
    "limits.body_rate": [10.0, 10.0, 3.0],
}
SECONDS, RAMP = 20.0, 4.0


def eight(peak, times):
    """Positions, velocities and accelerations. It speeds up smoothly from rest."""

    def place(t):
        share = np.clip(t / RAMP, 0, 1)
        angle = peak / np.sqrt(50) * (RAMP * share**3 * (1 - share / 2) + np.maximum(t - RAMP, 0))
        return HOME + np.column_stack([5 * np.sin(angle), 2.5 * np.sin(2 * angle), 0 * angle])

    before, now, after = (place(times + shift) for shift in (-1e-3, 0, 1e-3))
    return now, (after - before) / 2e-3, (after - 2 * now + before) / 1e-6


def script_for(peak, form):
    def script(time, supervisor, plant):
        streamed = form == "streamed"
        if streamed or supervisor.state is None:
            times = np.array([time]) if streamed else np.arange(0, SECONDS + 5, 0.1)
            positions, *derivatives = eight(peak, times)
            derivatives = () if form == "poses" else derivatives
            path = TimedPath(EPOCH + times, positions, 0 * times, "", *derivatives)
            supervisor.set_target(path, EPOCH + time)

    return script


def run(options):
    row("peak, m/s", "given as", "via", "RMS after 10 s, m", "faults")
    passed, forms = True, ("trajectory", "streamed", "poses")
    bounds = {3: 0.04, 6: 0.06, 9: 0.12}
    for peak, form, via in itertools.product(bounds, forms, ("wrench", "rates")):
        if options.only in f"{peak} {form} {via}":
            truth, script = Truth(seed=options.seed), script_for(peak, form)
            flown = fly(AGILE | options.parameters, truth, via, SECONDS, script)
            late = flown.times >= min(10, flown.times[-1])
            miss = rms(flown.states[late, :3] - eight(peak, flown.times[late])[0])
            row(peak, form, via, miss, " ".join(sorted(flown.faults)))
            passed &= miss <= bounds[peak]
    return passed
