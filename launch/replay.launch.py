"""Play a bag's inputs into the live controller, on the bag's time and on this machine only.

Takes the arguments of vehicle.launch.py too. The commands come out under /replay.
"""

import os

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
from launch.event_handlers import OnProcessIO
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from ucenter_ros import loopback

INPUTS = ("odom", "obstacles", "goal", "path")
ARGUMENTS = {
    "bag": (None, "the bag to play"),
    "rate": ("1.0", "speed of the playback"),
    "namespace": ("replay", "namespace of the controller and of its commands"),
    **{topic: (f"/{topic}", f"the bag's {topic} topic") for topic in INPUTS},
}


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    share = get_package_share_directory("ucenter_ros")
    vehicle = PythonLaunchDescriptionSource(os.path.join(share, "launch", "vehicle.launch.py"))
    command = ["ros2", "bag", "play", LaunchConfiguration("bag"), "--clock", "100", "--delay", "1"]
    command += ["--rate", LaunchConfiguration("rate")]
    command += ["--topics", *map(LaunchConfiguration, INPUTS), "/tf", "/tf_static"]
    waiting = [ExecuteProcess(cmd=command, output="screen", on_exit=Shutdown())]

    def play_once_active(event):
        # The log cannot be missed, as a transition event can before discovery has finished.
        active = b"ucenter_mpc]: activate: done" in event.text
        return waiting.pop() if active and waiting else None

    return LaunchDescription(
        [
            *arguments,
            OpaqueFunction(function=lambda context: loopback.stay_local(context.environment)),
            RegisterEventHandler(
                OnProcessIO(on_stdout=play_once_active, on_stderr=play_once_active)
            ),
            IncludeLaunchDescription(vehicle, launch_arguments=[("use_sim_time", "true")]),
        ]
    )
