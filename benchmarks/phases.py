"""Take-off, landing, hand-over and a biased velocity, over DDS in lockstep on the `rotors` plant.

python benchmarks/phases.py
"""

import itertools
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped

from ucenter_ros import loopback
from ucenter_ros.control import Goal
from ucenter_ros.nodes import outbound
from ucenter_ros.sim.plants.rotors import Truth

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from flight_support import PERIOD, Aircraft
from rig import tilt
from ros_support import probe

WAYS = ("wrench", "rates")


@contextmanager
def aircraft(*arguments, **more):
    with tempfile.TemporaryDirectory() as folder, probe(Path(folder)) as ros:
        yield Aircraft(ros, *arguments, **more)


def up_and_down(gain, via):
    with aircraft(Truth(thrust=gain), via) as craft:
        craft.fly(1)
        idle = craft.thrust
        craft.ask("takeoff")
        over = np.vstack([craft.until("flying", 10), craft.fly(3)])[:, 2].max() - 2
        craft.ask("land")
        seconds = PERIOD * len(craft.until("grounded", 20))
        craft.fly(1)
        idle, impact = gain * max(idle, craft.thrust) / 9.81, craft.plant.impact
    print(f"thrust {gain}, {via}: idle {idle:.2f} of the weight, overshoot {over:.3f} m, "
          f"touchdown {impact:.2f} m/s, grounded in {seconds:.1f} s")  # fmt: skip
    return idle < 0.4 and over < 0.2 and 0 < impact < 0.6 and seconds < 10


def hand_over_and_bias(via):
    with aircraft(Truth(), via, "air", wind=0.0) as craft:
        craft.engage(False)
        before = craft.fly(6, pilot=(1, 1, 3))[-1]
        craft.engage(True)
        after = craft.fly(3)
        goal = np.array([1.0, 1, 3])
        sender = craft.ros.create_publisher(PoseStamped, "goal", 1)
        craft.ros.wait(sender.get_subscription_count)
        sender.publish(outbound.goal(Goal(goal), 0, "map"))
        craft.plant.truth = Truth(velocity_bias=(0.25, -0.2, 0.14))
        off = np.linalg.norm(craft.fly(12)[round(6 / PERIOD) :, :3] - goal, axis=1).max()
    most = np.degrees(tilt(after).max())
    moved = np.linalg.norm(after[:, :3] - before[:3], axis=1).max()
    print(f"{via}: engaged, it tilts {most:.1f} degrees and moves {moved:.3f} m; "
          f"6 s into a bias of 0.35 m/s, it holds within {off:.3f} m")  # fmt: skip
    return most < 6 and moved < 0.2 and off < 0.1


def main():
    loopback.confine()
    passed = [up_and_down(*case) for case in itertools.product((0.75, 1.0, 1.3), WAYS)]
    return 0 if all(passed + [hand_over_and_bias(via) for via in WAYS]) else 1


if __name__ == "__main__":
    sys.exit(main())
