"""The ROS 2 nodes: thin rclpy adapters over the controller, the planner and the simulator."""
