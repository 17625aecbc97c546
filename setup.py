"""One description for pip and for colcon, whose ament_python build runs this file."""

from glob import glob

from setuptools import find_packages, setup

NAME = "ucenter_ros"


def ros_wheels(prefix, rclpy, common_interfaces):
    """Community builds of rclpy and Fast DDS (x86-64 only), for a machine without ROS 2."""
    messages = ("diagnostic", "geometry", "nav", "visualization")
    return [
        f"{prefix}-rclpy[fastrtps]=={rclpy}",
        *(f"{prefix}-{name}-msgs=={common_interfaces}" for name in messages),
    ]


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
    ],
    install_requires=["jax>=0.6.2", "numpy>=1.26", "PyYAML>=5.4", "rosbags>=0.11.9", "tqdm"],
    extras_require={
        "plot": ["matplotlib>=3.6"],
        "ray": ["ray>=2.40"],
        "sim": ["rotorpy>=3.0,<4"],
        "ros": ros_wheels("ros", "9.1.2", "5.5.1"),
        "ros-jazzy": ros_wheels("ros-jazzy", "7.1.6", "5.3.6"),
        "dev": ["clarabel", "hypothesis", "mypy", "osqp", "pytest", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "ucenter = ucenter_ros.cli.main:main",
            "ucenter_mpc = ucenter_ros.nodes.mpc:main",
            "ucenter_planner = ucenter_ros.nodes.planner:main",
            "ucenter_sim = ucenter_ros.nodes.sim:main",
        ]
    },
)
