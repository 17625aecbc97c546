"""The controller for one vehicle and, on request, the planner and a recording."""

import os
import re

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ucenter_ros.parameters.file import read_parameters

TOPICS = ("odom", "obstacles", "goal", "path", "cmd_wrench", "cmd_rates")
ARGUMENTS = {
    "params_file": ("", "ROS parameter file; without one, the benchmark quadrotor"),
    "namespace": ("", "namespace of the nodes and of their topics"),
    "use_sim_time": ("false", "take the time from /clock"),
    "autostart": ("true", "configure and activate at once; false leaves that to ros2 lifecycle"),
    "planner": ("false", "also start ucenter_planner"),
    "record": ("", "a new folder, for a bag of the controller's inputs and commands"),
    **{topic: (topic, f"the topic to use for {topic}") for topic in TOPICS},
}


def absolute(namespace, name):
    return name if name.startswith("/") else re.sub("/+", "/", f"/{namespace}/{name}")


def actions(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    flags = {
        name: IfCondition(LaunchConfiguration(name)).evaluate(context)
        for name in ("use_sim_time", "autostart", "planner")
    }
    pushed = context.launch_configurations.get("ros_namespace", "")
    namespace = absolute(pushed, given["namespace"])
    files = [os.path.expanduser(given["params_file"])] if given["params_file"] else []
    for file in files:
        # ROS passes over a file that is missing or names another node, and the defaults would fly.
        read_parameters(file, absolute(namespace, "ucenter_mpc"))

    yield Node(
        package="ucenter_ros",
        executable="ucenter_mpc",
        name="ucenter_mpc",
        namespace=given["namespace"],
        parameters=[*files, {name: flags[name] for name in ("use_sim_time", "autostart")}],
        remappings=[(topic, given[topic]) for topic in TOPICS],
        output="screen",
    )
    if flags["planner"]:
        path = os.path.join(os.path.dirname(__file__), "planner.launch.py")
        yield GroupAction([IncludeLaunchDescription(PythonLaunchDescriptionSource(path))])
    if given["record"]:
        topics = [absolute(namespace, given[topic]) for topic in TOPICS]
        pattern = f"^({'|'.join([*topics, '/diagnostics', '/tf', '/tf_static'])})$"
        command = ["ros2", "bag", "record", "-o", os.path.expanduser(given["record"])]
        command += ["--regex", pattern, *(["--use-sim-time"] if flags["use_sim_time"] else [])]
        yield ExecuteProcess(cmd=command, output="screen")


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=lambda c: list(actions(c)))])
