"""One description for pip and for colcon, whose ament_python build runs this file."""

from glob import glob

from setuptools import find_packages, setup

NAME = "ucenter_ros"


def ros_wheels(prefix, rclpy, common_interfaces):
    """Community builds of rclpy and Fast DDS (x86-64 only), for a machine without ROS 2."""
    messages = ("diagnostic", "geometry", "nav", "sensor", "trajectory", "visualization")
    return [
        f"{prefix}-rclpy[fastrtps]=={rclpy}",
        f"{prefix}-std-srvs=={common_interfaces}",
        *(f"{prefix}-{name}-msgs=={common_interfaces}" for name in messages),
    ]


def pinned(prefix, versions):
    return [f"{prefix}-{name}=={version}" for name, version in versions.items()]


# What interfaces/build.py needs beside the wheels. They do not declare it themselves.
COLCON = ["colcon-core==0.21.3", "colcon-cmake==0.2.30", "colcon-ros==0.5.0"]
KILTED_GENERATORS = {
    "ament-cmake": "2.7.3",
    "ament-cmake-include-directories": "2.7.3",
    "ament-cmake-ros-core": "0.14.5",
    "ament-package": "0.17.2",
    "rosidl-core-generators": "0.3.1",
    "rosidl-default-generators": "1.7.1",
}
JAZZY_GENERATORS = {
    "ament-cmake": "2.5.4",
    "ament-cmake-gmock": "2.5.4",
    "ament-cmake-gtest": "2.5.4",
    "ament-cmake-include-directories": "2.5.4",
    "ament-cmake-pytest": "2.5.4",
    "ament-cmake-ros": "0.12.0",
    "ament-package": "0.16.4",
    "fastrtps-cmake-module": "3.6.2",
    "python-cmake-module": "0.11.1",
    "rosidl-core-generators": "0.2.0",
    "rosidl-default-generators": "1.6.0",
}

setup(
    name=NAME,
    version="0.1.0",
    description="Robust quadrotor MPC and batched planning for ROS 2, on a JAX SCP-ADMM core",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.yaml") + glob("config/*.rviz")),
        (f"share/{NAME}/config/vehicles", glob("config/vehicles/*.yaml")),
        (f"share/{NAME}/config/gazebo", glob("config/gazebo/*.*")),
        (f"share/{NAME}/config/gazebo/quadrotor", glob("config/gazebo/quadrotor/*")),
    ],
    install_requires=[
        "jax>=0.6.2",
        "llvmlite>=0.45",
        "numba>=0.62",
        "numpy>=1.26",
        "pymavlink>=2.4.49",
        "pyserial>=3.5",
        "PyYAML>=5.4",
        "rosbags>=0.11.9",
        "pyulog>=1.0",
        "scipy",
        "tqdm",
    ],
    extras_require={
        "plot": ["matplotlib>=3.6"],
        "ray": ["ray[client]>=2.52"],
        "sim": ["rotorpy>=3.0,<4"],
        "ros": ros_wheels("ros", "9.1.2", "5.5.1"),
        "ros-jazzy": ros_wheels("ros-jazzy", "7.1.6", "5.3.6"),
        "ros-build": COLCON + pinned("ros", KILTED_GENERATORS),
        "ros-jazzy-build": COLCON + pinned("ros-jazzy", JAZZY_GENERATORS),
        "dev": ["clarabel", "hypothesis", "mypy", "psutil", "pytest", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "ucenter = ucenter_ros.cli.main:main",
            "ucenter_gazebo = ucenter_ros.cli.executables:gazebo",
            "ucenter_mavlink = ucenter_ros.cli.executables:mavlink",
            "ucenter_mpc = ucenter_ros.cli.executables:mpc",
            "ucenter_planner = ucenter_ros.cli.executables:planner",
            "ucenter_px4 = ucenter_ros.cli.executables:px4",
            "ucenter_sim = ucenter_ros.cli.executables:sim",
        ]
    },
)
