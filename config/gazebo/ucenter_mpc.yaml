# The quadrotor in this folder, flown by its lidar from the ground.
/**:
  ros__parameters:
    vehicle:
      mass: 1.5
      inertia: [0.0255, 0.0255, 0.046]
      max_thrust: 32.0
      max_torque: [2.4, 2.4, 0.32]
      motor_time_constant: 0.03
      command_delay: 0.01
    flight:
      start: ground
    obstacles:
      margin: 0.45
    map:
      enabled: true
      lidar_elevation: [-0.52, 0.52]
