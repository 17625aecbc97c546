# A generic 3 kg X quadrotor with 0.35 m arms. It is not a measured airframe.
/**:
  ros__parameters:
    vehicle:
      mass: 3.0
      inertia: [0.08, 0.08, 0.14]
      max_thrust: 60.0
      max_torque: [7.4, 7.4, 0.75]
      motor_time_constant: 0.06
      command_delay: 0.02  # depends on the link and the computer: measure yours
