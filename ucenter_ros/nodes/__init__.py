"""The ROS 2 nodes: thin rclpy adapters over the controller, the planner and the simulator.

No other room imports ROS. `mpc`, `planner` and `sim` are the executables, and `client` is what a
user's program imports.
"""
