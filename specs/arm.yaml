# A robot arm of one link, whose stiffness, damping and load all change as it moves.
# Only its angle is measured, and its gain is known to no better than a factor of five either way.
# It follows an example of Hovakimyan and Cao; the figures are not checked against their book.
name: arm

plant:
  states: [angle, rate]
  inputs: [torque]
  A: [[0, 1], [-1, -1.4]]
  B: [0, 1]
  C: [1, 0]

uncertainty:
  omega: 1
  omega_range: [0.2, 5]
  f: (2 + cos(pi*t))*angle + (2 + 0.3*sin(pi*t) + 0.2*cos(2*t))*rate + sin(pi*t/2)

reference: cos(2*t/pi)

simulation:
  t_end: 20
