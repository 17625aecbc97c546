"""Play a bag's inputs into the live controller, on the bag's time and on this machine only.

Takes the arguments of vehicle.launch.py too. The commands come out under /replay.
"""

import os
import sys

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from ucenter_ros import loopback
from ucenter_ros.parameters.declare import Parameter
from ucenter_ros.parameters.sections import plain_value

INPUTS = ("odom", "obstacles", "goal", "path", "points", "depth", "camera_info")
INPUTS += ("trajectory", "engaged", "landed", "odom_reset")
ARGUMENTS = {
    "bag": (None, "the bag to play"),
    "rate": ("1.0", "speed of the playback"),
    "namespace": ("replay", "namespace of the controller and of its commands"),
    **{topic: (f"/{topic}", f"the bag's {topic} topic") for topic in INPUTS},
}


def playback(context):
    def given(name):
        return LaunchConfiguration(name).perform(context)

    bag = os.path.abspath(os.path.expanduser(given("bag")))
    if not given("bag") or not os.path.exists(bag):
        raise FileNotFoundError(f"bag:={given('bag')} does not exist")
    Parameter(1.0, "", "", low=0.001, high=1000).check("rate", plain_value(given("rate")))
    command = ["ros2", "bag", "play", bag, "--clock", "100", "--delay", "1"]
    command += ["--rate", given("rate"), "--topics", *map(given, INPUTS), "/tf", "/tf_static"]
    player = ExecuteProcess(cmd=command, name="player", output="screen", on_exit=Shutdown())

    def play(event, context):
        if context.is_shutdown:
            return None
        return player if event.returncode == 0 else Shutdown(reason="cannot ask the controller")

    def end_with_the_controller(event, context):
        if os.path.basename(event.cmd[0]) == "ucenter_mpc" and not context.is_shutdown:
            return Shutdown(reason="the controller has ended")
        return None

    pushed = context.launch_configurations.get("ros_namespace")
    node = prefix_namespace(prefix_namespace(pushed, given("namespace")), "ucenter_mpc")
    wait = [sys.executable, "-m", "ucenter_ros.nodes.until_active", make_namespace_absolute(node)]
    return [
        RegisterEventHandler(OnProcessExit(on_exit=end_with_the_controller)),
        ExecuteProcess(cmd=wait, name="until_active", output="screen", on_exit=play),
    ]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    share = get_package_share_directory("ucenter_ros")
    vehicle = PythonLaunchDescriptionSource(os.path.join(share, "launch", "vehicle.launch.py"))
    return LaunchDescription(
        [
            *arguments,
            OpaqueFunction(function=lambda context: loopback.stay_local(context.environment)),
            OpaqueFunction(function=playback),
            IncludeLaunchDescription(vehicle, launch_arguments=[("use_sim_time", "true")]),
        ]
    )
