"""The controller, and the bridge to an autopilot. Takes the arguments of vehicle.launch.py too."""

import os

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter

from ucenter_ros.autopilot.settings import choose_bridge

TOPICS = ("odom", "cmd_wrench", "cmd_rates")
ARGUMENTS = {
    "connection": (
        None,
        "MAVLink: DEVICE:BAUD, udpin:HOST:PORT, udpout:HOST:PORT or tcp:HOST:PORT. PX4 over DDS: "
        "dds:LINK, where LINK is one of those, to read the parameters over, or none",
    ),
    "system_id": ("", "the autopilot's MAVLink system id; without one, the file's or 1"),
    "via": ("", "over DDS, what goes with the thrust: rates or wrench"),
}


def end_unless_started(event, context):
    """A bridge that refuses its settings ends with 2. After any other end, the rest flies on."""
    return Shutdown(reason="the bridge could not start") if event.returncode == 2 else None


def bridge(context):
    def given(name):
        return LaunchConfiguration(name).perform(context)

    executable, parameters = choose_bridge(*map(given, ARGUMENTS))
    files = [os.path.expanduser(given("params_file"))] if given("params_file") else []
    node = Node(
        package="ucenter_ros",
        executable=executable,
        name=executable,
        namespace=given("namespace"),
        parameters=[*files, parameters],
        remappings=[(topic, given(topic)) for topic in TOPICS],
        output="screen",
        on_exit=end_unless_started,
    )
    return [node]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    path = os.path.join(os.path.dirname(__file__), "vehicle.launch.py")
    return LaunchDescription(
        [
            *arguments,
            SetParameter("flight.start", "ground"),  # a parameter file may say otherwise
            IncludeLaunchDescription(PythonLaunchDescriptionSource(path)),
            OpaqueFunction(function=bridge),
        ]
    )
