"""A bag played into the live node over DDS, on simulated time, as `ros2 bag play --clock` does."""

import bags
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rig import START, Rig
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from ucenter_ros.control import messages
from ucenter_ros.control.types import Goal, Marker
from ucenter_ros.replay import replay

CLOCK_PERIOD = 25_000_000  # the player's default of 40 Hz
KINDS = {"/odom": Odometry, "/goal": PoseStamped, "/obstacles": MarkerArray}


def record(folder):
    rig, log = Rig(), [bags.goal((4, 0, 2), START), bags.sphere((2, 0.2, 2), START)]
    rig.supervisor.set_target(Goal(np.array([4.0, 0, 2])), rig.now)
    rig.supervisor.edit_obstacles([Marker(position=(2, 0.2, 2))], rig.now)
    for _ in range(60):
        (sent,) = rig.fly(1, lambda heard: log.append(bags.odometry(heard, heard.stamp)) or heard)
        log.append(bags.wrench(sent.stamp, sent.wrench, sent.stamp + 1))
    return bags.write(folder, log, "MCAP")


class Player:
    """Publishes the bag's own bytes. It awaits each command, so a busy machine plays alike."""

    def __init__(self, ros):
        self.ros = ros
        self.clock = ros.create_publisher(Clock, "clock", 1)
        self.inputs = {name: ros.create_publisher(k, name[1:], 10) for name, k in KINDS.items()}
        self.wrenches = ros.listen(WrenchStamped, "cmd_wrench")
        self.reports = ros.listen(DiagnosticArray, "diagnostics")
        ros.wait(lambda: all(p.get_subscription_count() for p in self.inputs.values()))
        ros.wait(
            lambda: self.reports and ros.count_publishers(ros.resolve_topic_name("cmd_wrench"))
        )
        ros.pause(0.5)

    def play(self, bag, dropped=0):
        """The commands. The first `dropped` odometry messages are not waited for."""
        self.wrenches.clear()
        with Reader(bag) as reader:
            wanted = [c for c in reader.connections if c.topic in KINDS]
            for connection, time, data in reader.messages(wanted):
                tick = Clock()
                tick.clock.sec, tick.clock.nanosec = divmod(time - time % CLOCK_PERIOD, 10**9)
                self.clock.publish(tick)
                publisher, name = self.inputs[connection.topic], connection.topic[1:]
                if name != "odom":
                    self.until(publisher, data, lambda name=name: f"{name}_age" in self.keys())
                elif (dropped := dropped - 1) >= 0:
                    self.until(publisher, data, lambda: "fault.clock_jump" in self.keys())
                    self.ros.pause(0.1)
                else:
                    self.until(publisher, data, lambda time=time: time in self.commands())
        return self.commands()

    def until(self, publisher, data, done):
        publisher.publish(bytes(data))
        self.ros.wait(done)

    def keys(self):
        return {pair.key for pair in self.reports[-1].status[0].values}

    def commands(self):
        return {messages.nanoseconds(w.header.stamp): messages.wrench(w) for w in self.wrenches}


def test_the_live_node_commands_what_the_replay_does_and_follows_a_loop(ros, tmp_path):
    bag, steps = record(tmp_path / "bag"), []
    replay(bag, watch=steps.append)
    ros.start("mpc", {"use_sim_time": True, "autostart": True}).wait_for("active")
    player = Player(ros)
    live = player.play(bag)
    assert list(live) == [step.stamp for step in steps]
    assert np.allclose(list(live.values()), [step.command.wrench for step in steps], atol=1e-4)
    assert np.ptp([wrench[2] for wrench in live.values()]) > 0.1
    assert list(player.play(bag, dropped=5))[-55:] == list(live)[5:]
