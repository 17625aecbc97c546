# The quadrotor of PX4's own simulator (make px4_sitl sihsim_quadx), from its SIH_* parameters.
/**:
  ros__parameters:
    vehicle:
      mass: 1.0
      inertia: [0.025, 0.025, 0.03]
      max_thrust: 20.0
      max_torque: [2.0, 2.0, 0.2]
      drag: [1.0, 1.0, 1.0]
      motor_time_constant: 0.05
      command_delay: 0.02
    # Gentle enough for the autopilot or the pilot to catch the vehicle at any moment.
    weights:
      thrust: 1.5
    limits:
      speed: 3.0
      tilt: 0.35
      body_rate: [1.5, 1.5, 1.0]
