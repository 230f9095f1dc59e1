# A heated, stirred tank, with two inputs of relative degrees one and two.
# The pump moves the level at once; the heater warms a jacket, which warms the liquid.
# Signals are deviations from the operating point, and time is in minutes.
name: two-input

plant:
  states: [level, temperature, jacket]
  inputs: [pump, heater]
  outputs: [level, temperature]
  A: [[-0.8, 0, 0], [-0.3, -1.5, 1.2], [0, 0.9, -3]]
  B: [[1, 0], [-0.4, 0], [0, 3]]
  C: [[1, 0, 0], [0, 1, 0]]
  x0: [0.2, -0.1, 0]

uncertainty:
  omega: 0.8
  omega_range: [0.7, 1.2]
  f:
    - 0.2 - 0.15*tanh(level)          # a leak and an unmeasured feed
    - 0.3*sin(0.8*t) - 0.1*jacket     # a drifting supply and heat loss

reference: [1, 0.5*step(t - 8)]

simulation:
  t_end: 20
