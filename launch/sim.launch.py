"""A simulated mission, kept on this machine. Takes the arguments of vehicle.launch.py too."""

import os

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from ucenter_ros import loopback
from ucenter_ros.parameters.file import read_parameters
from ucenter_ros.sim.missions import mission, shown_by

SHARE = get_package_share_directory("ucenter_ros")
TOPICS = ("odom", "obstacles", "goal", "cmd_wrench", "cmd_rates", "points", "depth", "camera_info")
ARGUMENTS = {
    "mission": ("crosswind", "crosswind, dodge, course, patrol, forest, rooms, trail or hover"),
    "sensor": ("mission", "what shows the world: mission, markers, lidar or depth"),
    "plant": ("ideal", "ideal, or rotorpy from the 'sim' extra"),
    "command": ("wrench", "what the plant obeys: wrench, or rates for thrust and body rates"),
    "seed": ("0", "seed of the wind, the noise and the course"),
    "rviz": ("false", "also start RViz"),
    "namespace": ("sim", "namespace of the nodes and of their topics"),
}


def map_if_sensed(context):
    name, sensor = (context.launch_configurations[key] for key in ("mission", "sensor"))
    if shown_by(mission(name), sensor).sensor:
        context.launch_configurations["map"] = "true"


def actions(context):
    def given(name):
        return LaunchConfiguration(name).perform(context)

    parameters = {name: given(name) for name in ("mission", "sensor", "plant", "command")}
    parameters["seed"] = int(given("seed"))
    parameters["lockstep"] = IfCondition(given("use_sim_time")).evaluate(context)
    files = [os.path.expanduser(given("params_file"))] if given("params_file") else []
    for file in files:
        # The plant is the controller's vehicle, in whichever section the file describes it.
        pushed = context.launch_configurations.get("ros_namespace")
        node = prefix_namespace(prefix_namespace(pushed, given("namespace")), "ucenter_mpc")
        read = read_parameters(file, make_namespace_absolute(node))
        parameters |= {name: read[name] for name in read if name.startswith("vehicle.")}
    simulator = Node(
        package="ucenter_ros",
        executable="ucenter_sim",
        name="ucenter_sim",
        namespace=given("namespace"),
        parameters=[*files, parameters],
        remappings=[(topic, given(topic)) for topic in TOPICS],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given("namespace"),
        arguments=["-d", os.path.join(SHARE, "config", "ucenter.rviz")],
        condition=IfCondition(given("rviz")),
    )
    return [simulator, rviz]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    vehicle = PythonLaunchDescriptionSource(os.path.join(SHARE, "launch", "vehicle.launch.py"))
    return LaunchDescription(
        [
            *arguments,
            OpaqueFunction(function=lambda context: loopback.stay_local(context.environment)),
            OpaqueFunction(function=map_if_sensed),
            IncludeLaunchDescription(vehicle),
            OpaqueFunction(function=actions),
        ]
    )
