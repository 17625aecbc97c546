# Every parameter of ucenter_mpc, at its default. Copy it, keep what you change, and delete the
# rest. Setting `vehicle` is enough to fly another airframe. Live parameters can be set in flight.
# Written by docs/reference.py from the declarations.
/**:
  ros__parameters:
    vehicle:
      # Take-off mass. A number from 0.005 to 500 (kg).
      mass: 1.0
      # Inertia about the body x, y and z axes. 3 numbers from 1e-08 to 1000 (kg m^2).
      inertia: [0.03, 0.03, 0.06]
      # Thrust of all rotors together at full power. A number from 0.01 to 20000 (N).
      max_thrust: 20.0
      # Largest torque about each body axis. 3 numbers from 1e-06 to 10000 (N m).
      max_torque: [5.0, 5.0, 5.0]
      # First-order lag of the rotors. A number from 0 to 0.3 (s).
      motor_time_constant: 0.0
      # Time from the odometry's stamp until its command acts. A number from 0 to 0.2 (s).
      command_delay: 0.0

    odom:
      # Frame of the twist. body is the child frame, as the message specifies. One of body, world;
      # live.
      twist_frame: body
      # Parts of the twist to take from differenced poses instead of the message. One of none,
      # linear, angular, both; live.
      derive_twist: none
      # Smoothing of a derived twist. A number from 0 to 0.5 (s); live.
      derive_time_constant: 0.01
      # A position further than this from where the vehicle should be is a jump. A number from 0.01
      # to 1000 (m); live.
      max_jump: 0.5

    obstacles:
      # Distance to keep between the vehicle's centre and any obstacle's surface. A number from 0 to
      # 20 (m); live.
      margin: 0.5
      # A marker that moves faster was placed anew. 0 takes all as standing still. A number from 0
      # to 100 (m/s); live.
      max_speed: 15.0
      # A moving marker that gets no update for this long is taken to have stopped. A number from
      # 0.05 to 60 (s); live.
      velocity_timeout: 1.0

    limits:
      # Largest speed. A number from 0.1 to 20 (m/s); live.
      speed: 4.0
      # Largest angle between the thrust and the vertical. A number from 0.1 to 1.2 (rad); live.
      tilt: 0.7
      # Largest rate about each body axis. 3 numbers from 0.2 to 15 (rad/s); live.
      body_rate: [4.0, 4.0, 1.5]
      # Lower corner of the geofence. Its z is the floor. 3 numbers from -1e+09 to 1e+09 (m); live.
      fence_min: [-1000000000.0, -1000000000.0, -1000000000.0]
      # Upper corner of the geofence. 3 numbers from -1e+09 to 1e+09 (m); live.
      fence_max: [1000000000.0, 1000000000.0, 1000000000.0]

    mpc:
      # Disturbance scenarios K, optimised together. 1 is nominal MPC. A whole number from 1 to 512.
      scenarios: 15
      # Steps N of the plan. A whole number from 10 to 400.
      horizon: 30
      # Length of one step of the plan. A number from 0.02 to 0.2 (s).
      dt: 0.1
      # Leading controls on which all scenarios must agree. A whole number from 1 to 400.
      shared_steps: 1
      # The inner solver. auto is riccati on a CPU. One of auto, riccati, consensus.
      method: auto
      # ADMM iterations in each control step. 0 takes what suits the method. A whole number from 0
      # to 2000.
      admm_iterations: 0
      # Nearest obstacles that constrain each node of the plan. A whole number from 1 to 16.
      half_spaces: 3
      # Standard deviation of the scenarios about the estimated disturbance. A number from 0 to 4
      # (m/s^2); live.
      disturbance_sigma: 1.0
      # Share of the 2-sigma tube that is added to the obstacle margin. A number from 0 to 5; live.
      tube_margin: 1.0

    weights:
      # Distance from the reference. A number from 0.1 to 100 (1/m^2); live.
      position: 10.0
      # Difference from the reference's velocity. A number from 0 to 50 (s^2/m^2); live.
      velocity: 3.0
      # Heading error. A number from 0 to 50 (1/rad^2); live.
      yaw: 3.0
      # Body rates. A number from 0.01 to 20 (s^2/rad^2); live.
      rate: 0.4
      # Thrust over mass, away from what holds a hover. A number from 0.01 to 10 (s^4/m^2); live.
      thrust: 0.15
      # Torque over inertia, away from what holds a hover. A number from 0.001 to 1 (s^4/rad^2);
      # live.
      torque: 0.01

    observer:
      # Estimate disturbances. Off takes them as zero. True or false.
      enabled: true
      # Speed of the acceleration estimate. Lower it for noisy velocities. A number from 0.1 to 30
      # (rad/s); live.
      bandwidth: 8.0
      # Speed of the torque estimate. 0 freezes it. A number from 0 to 30 (rad/s); live.
      torque_bandwidth: 6.0
      # Largest estimate along each axis. A number from 0 to 8 (m/s^2); live.
      max_acceleration: 6.0

    supervisor:
      # Faster odometry is thinned to about this rate. A number from 5 to 1000 (Hz); live.
      max_rate: 100.0
      # Odometry is stale, and the coast begins, after this long without any. A number from 0.01 to
      # 2 (s); live.
      odom_timeout: 0.15
      # How long the coast lasts before the commands stop. A number from 0 to 2 (s); live.
      coast_time: 0.25
      # Usable odometry messages, with no stale gap between them, that end a silence. A whole number
      # from 1 to 1000; live.
      recovery_messages: 3
      # How long the last good plan is flown, while solves fail, before the brake. A number from 0
      # to 2 (s); live.
      fallback_time: 0.3
      # A live change of a weight or a limit takes effect gradually over this time. A number from 0
      # to 10 (s); live.
      blend_time: 0.5

    # Configure and activate without being asked. True or false.
    autostart: false
    # Where to compute. auto takes a GPU only if it passes a probe. One of auto, cpu, gpu.
    device: auto

    realtime:
      # CPUs to keep the process on, numbered from 0. Empty: any. A list of numbers from 0 to 4095.
      # cpus: []
      # SCHED_FIFO priority. 0: normal scheduling. A whole number from 0 to 99.
      priority: 0
