# The default quadrotor of ArduCopter's own simulator, from its frame model.
/**:
  ros__parameters:
    vehicle:
      mass: 3.0
      inertia: [0.023, 0.023, 0.046]
      max_thrust: 70.0
      max_torque: [0.45, 0.45, 0.2]  # what ATC_ACCEL_*_MAX lets through
      motor_time_constant: 0.05
      command_delay: 0.02
    # Gentle enough for the autopilot or the pilot to catch the vehicle at any moment.
    weights:
      thrust: 1.5
    limits:
      speed: 3.0
      tilt: 0.35
      body_rate: [1.5, 1.5, 1.0]
