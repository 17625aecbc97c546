"""The batch planner, in a process of its own."""

import os
from contextlib import suppress

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from ucenter_ros.parameters.file import NotAddressed, read_given, read_parameters

ARGUMENTS = {
    "params_file": ("", "ROS parameter file; without one, the benchmark quadrotor"),
    "namespace": ("", "namespace of the node, its services and its topic"),
    "use_sim_time": ("false", "take the time from /clock"),
    "autostart": ("true", "configure and activate at once; false leaves that to ros2 lifecycle"),
    "map": ("false", "true sets map.enabled, whatever the file says"),
    "obstacles": ("obstacles", "the topic to use for obstacles"),
    "controller": ("", "full name of a node in the file, whose vehicle and limits to plan for"),
}
SHARED_GROUPS = ("vehicle.", "limits.", "obstacles.", "map.")


def controllers_values(file, controller, planner):
    """What the file gives the controller, but for what it gives the planner by name."""
    values = read_parameters(file, controller)
    with suppress(NotAddressed):
        given = read_given(file, planner)
        own = given.values.keys() - given.shared
        values = {name: value for name, value in values.items() if name not in own}
    return {name: value for name, value in values.items() if name.startswith(SHARED_GROUPS)}


def actions(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    parameters = {
        name: IfCondition(LaunchConfiguration(name)).evaluate(context)
        for name in ("use_sim_time", "autostart")
    }
    files = [os.path.expanduser(given["params_file"])] if given["params_file"] else []
    for file in files:
        if not os.path.isfile(file):  # launch_ros would only warn, and the defaults would plan
            raise FileNotFoundError(f"params_file {file} does not exist")
        if given["controller"]:
            pushed = context.launch_configurations.get("ros_namespace")
            node = prefix_namespace(prefix_namespace(pushed, given["namespace"]), "ucenter_planner")
            parameters |= controllers_values(
                file, given["controller"], make_namespace_absolute(node)
            )
    if IfCondition(LaunchConfiguration("map")).evaluate(context):
        parameters["map.enabled"] = True
    planner = Node(
        package="ucenter_ros",
        executable="ucenter_planner",
        name="ucenter_planner",
        namespace=given["namespace"],
        parameters=[*files, parameters],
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
