# ucenter plan examples/room.yaml --out out/room.npz --plot
model: quadrotor
duration: 8
margin: 0.3
vehicle: ../config/vehicles/hummingbird.yaml   # a controller's parameter file
limits:
  speed: 2
  tilt: 0.3                      # rad
  fence_min: [-6, -4, 0]         # its z is the floor
  fence_max: [6, 4, 3]
obstacles:
  - {shape: box, center: [-1.5, 0, 0.75], size: [0.3, 8, 1.5]}   # a low wall across the room
  - {shape: box, center: [2, 0.5, 1.5], size: [1, 2, 3], yaw: 0.5}
cases:
  - {start: [-5, 0, 0], goal: [5, 0, 1]}
  - {start: [-5, -3, 1], goal: [5, 3, 0]}
