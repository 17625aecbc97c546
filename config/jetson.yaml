# A starting point for a Jetson AGX Orin. It has not been run on one: check it with
#   ucenter doctor --params config/jetson.yaml
# and take the device, method and rate that `ucenter bench` recommends. See docs/jetson.md.
/**/ucenter_mpc:
  ros__parameters:
    # One control step is a long chain of small operations, which suits a CPU core. This also
    # needs no GPU build of JAX, and leaves the GPU to perception and the planner.
    device: cpu
    realtime:
      cpus: [2, 3]  # online in every power mode, and away from CPU 0's interrupts
      priority: 40  # below the kernel's interrupt threads, at 50
    supervisor:
      max_rate: 50.0  # enough for thrust and body rates into an autopilot's rate loop
    # Put your airframe's values here: see docs/tuning.md.
    vehicle:
      mass: 1.0
      inertia: [0.03, 0.03, 0.06]
      max_thrust: 20.0
      max_torque: [5.0, 5.0, 5.0]
      motor_time_constant: 0.05
      command_delay: 0.02

/**/ucenter_planner:
  ros__parameters:
    device: auto  # the GPU if `ucenter compile --planner` has measured it faster
