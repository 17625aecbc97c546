"""The cost of flying by lidar, over DDS in real time: an empty world, then a kilometre of trees.

    python benchmarks/lidar.py

The simulator, with its 20,000 rays, shares the computer with the controller.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from ucenter_ros import loopback
from ucenter_ros.control import Goal, Settings, messages
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.settings import SimSettings

FAST = {"limits.speed": 7, "obstacles.margin": 0.35, "vehicle.motor_time_constant": 0.03}


def resident(process):
    """MB."""
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096e-6


def fly(sim, metres, seconds):
    """Prints its figures, and returns the median step in ms. It ends at either limit."""
    from geometry_msgs.msg import PoseStamped

    from ucenter_ros.nodes import outbound
    from ucenter_ros.nodes.demo.harness import harness
    from ucenter_ros.nodes.demo.recorder import TRUTH
    from ucenter_ros.nodes.demo.trial import Trial
    from ucenter_ros.nodes.sim import LATCHED

    with tempfile.TemporaryDirectory() as folder, harness(Path(folder)) as ros:
        trial = Trial(ros, sim, updated(Settings(), FAST), pictures=False)
        recorder, memory, start = trial.recorder, {}, trial.mission.start[:3]
        goals = ros.create_publisher(PoseStamped, "goal", LATCHED)
        trial.controller.transition("activate")
        ros.wait(lambda: recorder.elapsed > 0.2)
        if not trial.mission.sensor:  # at the same speed
            goals.publish(outbound.goal(Goal(start - (1000, 0, 0)), 0, ""))

        def ended():
            truth = recorder.read(TRUTH, recorder.entries[TRUTH][-1])
            flown = abs(truth.pose.pose.position.x - start[0])
            memory.setdefault(100 * int((flown + 1) / 100), resident(trial.controller.process))
            return flown > metres - 1 or recorder.elapsed > seconds

        ros.wait(ended, seconds + 60, poll=0.5)
        recorder.close()
    arrays = [recorder.read("diagnostics", entry) for entry in recorder.entries["diagnostics"]]
    reports = [{pair.key: pair.value for pair in a.status[0].values} for a in arrays[10:]]

    def milliseconds(key):
        return 1e3 * np.percentile([float(r[key]) for r in reports if key in r], (50, 99))

    first, last = (recorder.entries[TRUTH][n].sent for n in (0, -1))
    commands = sum(first < entry.sent <= last for entry in recorder.entries["cmd_wrench"])
    asked = sum(first < entry.sent <= last for entry in recorder.entries["odom"])
    step, rate = milliseconds("solve_seconds"), 1e9 / (last - first)
    print(f"{sim.mission}: {recorder.elapsed:.0f} s")
    print(f"  {commands * rate:.1f} commands/s, for {asked * rate:.1f} odometry messages")
    print(f"  step {step[0]:.2f} ms at the median, {step[1]:.2f} at the 99th percentile")
    if trial.mission.sensor:
        print(
            "  from a scan's publication to its step: {:.1f} and {:.1f} ms".format(
                *delays(recorder)
            )
        )
        print("  from its stamp: {:.1f} and {:.1f} ms".format(*milliseconds("map_latency")))
        print("  MB by metres flown:", {place: round(size) for place, size in memory.items()})
        states = (
            messages.odometry(recorder.read(TRUTH, e)).state for e in recorder.entries[TRUTH][::4]
        )
        print(f"  least clearance {min(trial.mission.clearance(0, x[:3]) for x in states):.2f} m")
        print("  faults:", sorted({key for r in reports for key in r if key.startswith("fault.")}))
    return step[0]


def delays(recorder):
    """The median and the 99th percentile in ms, by the node's journal."""
    sent = {entry.stamp * 1e-9: entry.sent for entry in recorder.entries["points"]}
    topic, found = "ucenter_mpc/errands", []
    for entry in recorder.entries[topic]:
        scans = recorder.read(topic, entry).data[2:]
        found += [entry.sent - sent[scan] for scan in scans if scan in sent]
    return 1e-6 * np.percentile(found, (50, 99))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=400.0, help="end the long flight by then")
    args = parser.parse_args()
    loopback.confine()
    empty = fly(SimSettings(mission="hover", plant="rotors"), 1000, 10)
    wooded = fly(SimSettings(mission="trail", plant="rotors"), 1000, args.seconds)
    print(f"a step among trees takes {wooded / empty:.2f} times an empty world's")


if __name__ == "__main__":
    main()
