# ucenter generate examples/ranges.yaml --count 200 --out out/yard
model: quadrotor
start: {min: [-8, -4, 0.5], max: [-6, 4, 3]}
goal: {min: [6, -4, 0.5], max: [8, 4, 3]}
duration: {min: 7, max: 9}
vehicle: {mass: {min: 1, max: 1.4}, max_thrust: 25}
floor: 0.3
limits: {speed: 4, tilt: 0.7}
margin: 0.3
obstacles:
  - shape: cylinder
    count: {min: 1, max: 3}
    center: {min: [-5, -4], max: [5, 4]}
    radius: {min: 0.2, max: 0.6}
  - shape: box
    center: {min: [-3, -3, 1], max: [3, 3, 1]}
    size: [2, 1, 2]
    yaw: {min: 0, max: 3.14}
