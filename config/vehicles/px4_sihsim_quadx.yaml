# RotorPy's model of PX4's simulated X quadrotor, 1 kg.
/**:
  ros__parameters:
    vehicle:
      mass: 1.0
      inertia: [0.025, 0.025, 0.03]
      max_thrust: 20.0
      max_torque: [1.7, 1.7, 0.2]
      motor_time_constant: 0.05
      command_delay: 0.02  # depends on the link and the computer: measure yours
