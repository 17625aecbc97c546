"""The controller for one vehicle and, on request, the planner and a recording."""

import os
import re
from pathlib import Path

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
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ucenter_ros.parameters.file import read_parameters

TOPICS = ("odom", "obstacles", "goal", "path", "cmd_wrench", "cmd_rates")
TOPICS += ("points", "depth", "camera_info", "trajectory", "engaged", "landed", "odom_reset")
# What a replay needs besides, to give the same commands.
RECORDED = tuple(f"ucenter_mpc/{topic}" for topic in ("phase", "request", "latency", "errands"))
ARGUMENTS = {
    "params_file": ("", "ROS parameter file; without one, the benchmark quadrotor"),
    "namespace": ("", "namespace of the nodes and of their topics"),
    "use_sim_time": ("false", "take the time from /clock"),
    "autostart": ("true", "configure and activate at once; false leaves that to ros2 lifecycle"),
    "map": ("false", "true sets map.enabled, whatever the file says"),
    "planner": ("false", "also start ucenter_planner"),
    "record": ("", "a new folder, for a bag of the controller's inputs and commands"),
    **{topic: (topic, f"the topic to use for {topic}") for topic in TOPICS},
}


def absolute(namespace, name):
    return name if name.startswith("/") else re.sub("/+", "/", f"/{namespace}/{name}")


def new_folder(given):
    """`ros2 bag` would refuse it only when the controller is already starting."""
    folder = Path(os.path.abspath(os.path.expanduser(given)))
    if os.path.lexists(folder):
        raise FileExistsError(f"record:={given} exists; name a new folder")
    parent = next(path for path in folder.parents if os.path.lexists(path))
    if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
        raise PermissionError(f"record:={given}: cannot make a folder in {parent}")
    return folder


def recorder(folder, topics, use_sim_time):
    def ended(event, context):
        """One that cannot start ends the launch. One that fails in flight must not."""
        if context.is_shutdown:
            return
        if not (os.path.isdir(folder) and os.listdir(folder)):
            raise RuntimeError(f"`ros2 bag record` could not start, so nothing flies: {folder}")
        get_logger("record").error("the recording has ended, and the flight goes on without it")

    pattern = f"^({'|'.join([*topics, '/diagnostics', '/tf', '/tf_static'])})$"
    command = ["ros2", "bag", "record", "-o", str(folder), "--regex", pattern]
    command += ["--use-sim-time"] if use_sim_time else []
    return ExecuteProcess(cmd=command, name="recorder", output="screen", on_exit=ended)


def actions(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    flags = {
        name: IfCondition(LaunchConfiguration(name)).evaluate(context)
        for name in ("use_sim_time", "autostart", "planner", "map")
    }
    pushed = context.launch_configurations.get("ros_namespace", "")
    namespace = absolute(pushed, given["namespace"])
    controller = absolute(namespace, "ucenter_mpc")
    files = [os.path.expanduser(given["params_file"])] if given["params_file"] else []
    for file in files:
        # ROS passes over a file that is missing or names another node, and the defaults would fly.
        read_parameters(file, controller)
    if given["record"]:
        topics = [absolute(namespace, given[topic]) for topic in TOPICS]
        topics += [absolute(namespace, topic) for topic in RECORDED]
        yield recorder(new_folder(given["record"]), topics, flags["use_sim_time"])

    chosen = {name: flags[name] for name in ("use_sim_time", "autostart")}
    chosen |= {"map.enabled": True} if flags["map"] else {}
    yield Node(
        package="ucenter_ros",
        executable="ucenter_mpc",
        name="ucenter_mpc",
        namespace=given["namespace"],
        parameters=[*files, chosen],
        remappings=[(topic, given[topic]) for topic in TOPICS],
        output="screen",
    )
    if flags["planner"]:
        path = os.path.join(os.path.dirname(__file__), "planner.launch.py")
        source = PythonLaunchDescriptionSource(path)
        passed = [("controller", controller), ("map", given["map"])]
        planner = IncludeLaunchDescription(source, launch_arguments=passed)
        yield GroupAction([planner])


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=lambda c: list(actions(c)))])
