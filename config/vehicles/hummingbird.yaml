# RotorPy's AscTec Hummingbird, 500 g.
/**:
  ros__parameters:
    vehicle:
      mass: 0.5
      inertia: [0.00365, 0.00368, 0.00703]
      max_thrust: 50.13
      max_torque: [3.013, 3.013, 0.612]
      motor_time_constant: 0.005
      command_delay: 0.02  # depends on the link and the computer: measure yours
