"""Where each quantity lies in a multirotor's vectors. Importing this needs no JAX."""

X, Y, Z = range(3)

# A state. The velocity is in the world frame, and the rates are in the body frame.
STATES = 13
POSITION, VELOCITY, ATTITUDE, RATES = slice(0, 3), slice(3, 6), slice(6, 10), slice(10, 13)
TRANSLATION = slice(0, 6)  # position and velocity
QW, QX, QY, QZ = range(6, 10)
LEAN = slice(QX, QZ)  # the part of the quaternion whose length is the sine of half the tilt

# A wrench, or a control: the same over mass and inertia.
CONTROLS = 4
THRUST, TORQUE = 0, slice(1, 4)

# A twist or a disturbance: a world-frame part and a body-frame part.
LINEAR, ANGULAR = slice(0, 3), slice(3, 6)
