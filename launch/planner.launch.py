"""The batch planner, in a process of its own."""

import os

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

ARGUMENTS = {
    "params_file": ("", "ROS parameter file; without one, the benchmark quadrotor"),
    "namespace": ("", "namespace of the node, its services and its topic"),
    "use_sim_time": ("false", "take the time from /clock"),
    "autostart": ("true", "configure and activate at once; false leaves that to ros2 lifecycle"),
    "obstacles": ("obstacles", "the topic to use for obstacles"),
}


def actions(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    flags = {
        name: IfCondition(LaunchConfiguration(name)).evaluate(context)
        for name in ("use_sim_time", "autostart")
    }
    files = [os.path.expanduser(given["params_file"])] if given["params_file"] else []
    for file in files:
        if not os.path.isfile(file):  # launch_ros would only warn, and the defaults would plan
            raise FileNotFoundError(f"params_file {file} does not exist")
    planner = Node(
        package="ucenter_ros",
        executable="ucenter_planner",
        name="ucenter_planner",
        namespace=given["namespace"],
        parameters=[*files, flags],
        remappings=[("obstacles", given["obstacles"])],
        output="screen",
    )
    return [planner]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=actions)])
