# RotorPy's Crazyflie 2, 30 g.
/**:
  ros__parameters:
    vehicle:
      mass: 0.03
      inertia: [1.43e-05, 1.43e-05, 2.89e-05]
      max_thrust: 0.575
      max_torque: [0.008742, 0.008742, 0.00975]
      motor_time_constant: 0.072
      command_delay: 0.02  # depends on the link and the computer: measure yours
