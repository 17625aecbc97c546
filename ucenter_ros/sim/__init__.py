"""Simulation without ROS: plants, wind, missions and the closed loop."""
