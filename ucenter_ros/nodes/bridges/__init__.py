"""The nodes between the controller and a vehicle: an autopilot's, or Gazebo's."""
