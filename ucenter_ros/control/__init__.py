"""The controller, free of ROS: settings, inputs, robust MPC and the supervisor around it."""
