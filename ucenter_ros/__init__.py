"""Robust quadrotor MPC and batched planning for ROS 2, on a JAX SCP-ADMM core."""

__version__ = "0.1.0"
