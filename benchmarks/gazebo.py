"""Forests in Gazebo, from take-off to landing.

    python benchmarks/gazebo.py --seeds 0 1 2 3 4
    python benchmarks/gazebo.py --write config/gazebo/forest.sdf

`gz` must be on the PATH. The bridge runs on --python, which needs Gazebo's bindings and rclpy.
"""

import argparse
import math
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ucenter_ros import loopback
from ucenter_ros.control import Goal, messages
from ucenter_ros.parameters.file import read_parameters
from ucenter_ros.sim.missions import crossing
from ucenter_ros.sim.worlds import drawn

CONFIG = Path(__file__).parents[1] / "config" / "gazebo"
DENSITY, BODY_RADIUS = 0.15, 0.29
WORLD = """<?xml version="1.0"?>
<!-- {count} trunks between x = -17 and 17. Written by benchmarks/gazebo.py. -->
<sdf version="1.9">
  <world name="forest">
    <physics name="2ms" type="ignored"><max_step_size>0.002</max_step_size></physics>
    <plugin filename="gz-sim-physics-system" name="gz::sim::systems::Physics"/>
    <plugin filename="gz-sim-scene-broadcaster-system" name="gz::sim::systems::SceneBroadcaster"/>
    <plugin filename="gz-sim-sensors-system" name="gz::sim::systems::Sensors">
      <render_engine>ogre2</render_engine>
    </plugin>
    <light type="directional" name="sun"><direction>-0.5 0.1 -0.9</direction></light>
    <include><uri>model://quadrotor</uri><pose>{x:.2f} {y:.2f} 0.05 0 0 0</pose></include>
    <model name="forest">
      <static>true</static>
      <link name="link">
{parts}
      </link>
    </model>
  </world>
</sdf>
"""
GROUND = "<geometry><plane><normal>0 0 1</normal><size>100 100</size></plane></geometry>"


def world_text(scene):
    shapes = {"ground": GROUND}
    for n, (centre, half) in enumerate(zip(*scene.obstacles[1:3], strict=True)):
        shapes[f"tree{n}"] = (
            f"<pose>{centre[0]:.3f} {centre[1]:.3f} {centre[2]:g} 0 0 0</pose><geometry><cylinder>"
            f"<radius>{half[0]:.3f}</radius><length>{2 * half[2]:g}</length></cylinder></geometry>"
        )
    parts = [
        f'        <{kind} name="{name}">{shape}</{kind}>'
        for name, shape in shapes.items()
        for kind in ("collision", "visual")
    ]
    x, y, _ = scene.start
    return WORLD.format(count=len(shapes) - 1, x=x, y=y, parts="\n".join(parts))


@contextmanager
def running(command, log, **environment):
    own = {k: v for k, v in os.environ.items() if k not in ("LD_LIBRARY_PATH", "PYTHONHOME")}
    own.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
    with open(log, "wb") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=output, env=own | {"GZ_IP": "127.0.0.1"} | environment
        )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()


def fly(ros, seed, folder, python):
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Odometry
    from std_msgs.msg import String
    from std_srvs.srv import Trigger

    from ucenter_ros.nodes import outbound

    scene = drawn.forest(seed, DENSITY)
    (folder / "forest.sdf").write_text(world_text(scene))
    parameters = read_parameters(CONFIG / "ucenter_mpc.yaml", "ucenter_mpc")
    controller = ros.start("mpc", parameters | {"use_sim_time": True, "autostart": True})
    heard, phases = ros.listen(Odometry, "odom"), ros.listen(String, "ucenter_mpc/phase")
    goals = ros.create_publisher(PoseStamped, "goal", 1)
    server = ["gz", "sim", "-s", "--headless-rendering", str(folder / "forest.sdf")]
    bridge = [python, "-m", "ucenter_ros.nodes.bridges.gazebo", "--ros-args"]
    bridge += ["-r", f"__ns:={ros.get_namespace()}", "-r", "/clock:=clock"]

    def now():
        return messages.nanoseconds(heard[-1].header.stamp) * 1e-9 if heard else 0.0

    def until(condition, seconds):
        end = now() + seconds
        ros.wait(lambda: condition() or now() > end, poll=0.2)
        return bool(condition())

    def ask(service, phase, seconds):
        accepted = ros.call(Trigger, f"ucenter_mpc/{service}", Trigger.Request()).success
        return accepted and until(lambda: phases and phases[-1].data == phase, seconds)

    def arrived():
        return math.dist(messages.odometry(heard[-1]).state[:3], scene.goal) < 0.3

    with running(server, folder / "gazebo.log", GZ_SIM_RESOURCE_PATH=str(CONFIG)):
        controller.wait_for("active")
        with running(bridge, folder / "bridge.log"):
            ros.wait(lambda: now() > 0.6)
            done = ask("takeoff", "flying", 10)
            goals.publish(outbound.goal(Goal(scene.goal), 0, "map"))
            done = done and until(arrived, 40) and ask("land", "grounded", 15)
    # Gazebo's first twist is that of a leap from the origin to the start.
    states = np.array([messages.odometry(message).state for message in heard[1:]])
    truth = crossing("", scene, 0.0, None)
    least = min(truth.clearance(0.0, state[:3]) for state in states)
    print(
        f"seed {seed}: {'landed' if done else 'FAILED'} after {now():.1f} s, "
        f"{math.dist(states[-1, :2], scene.goal[:2]):.2f} m from the goal; least clearance "
        f"{least:.2f} m; peak speed {np.linalg.norm(states[:, 3:6], axis=1).max():.1f} m/s",
        flush=True,
    )
    return done and least > BODY_RADIUS


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--out", type=Path, help="keep the logs here")
    parser.add_argument("--write", type=Path, help="only write the first seed's world")
    args = parser.parse_args()
    if args.write:
        return not args.write.write_text(world_text(drawn.forest(args.seeds[0], DENSITY)))
    loopback.confine()
    from ucenter_ros.nodes.demo.harness import harness

    passed = True
    with tempfile.TemporaryDirectory() as scratch:
        for seed in args.seeds:
            (folder := Path(args.out or scratch).absolute() / str(seed)).mkdir(
                parents=True, exist_ok=True
            )
            with harness(folder) as ros:
                passed &= fly(ros, seed, folder, args.python)
    return not passed


if __name__ == "__main__":
    sys.exit(main())
