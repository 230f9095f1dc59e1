# An F-16 in pitch, with a slow, limited elevator, half of which is lost in flight.
# The short-period model at 502 ft/s is the one usually taken from Stevens and Lewis; it has not been
# checked against their book. The hardware is typical, not measured. Angles are in degrees.
name: f16

parameters:
  loss: 0.5     # the share of the elevator that is lost at t = 10 s
  dMa: 0.5      # with it, the change in the pitching moment's slope
  dZa: -0.3     # and in the lift's, which the elevator cannot cancel

plant:
  inputs: [de]
  outputs: [alpha, q]
  define:
    failed: step(t - 10)
    elevator: 57.3*(1 - loss*failed)*de
  ode:
    alpha: -1.01887*(1 + dZa*failed)*alpha + 0.90506*q - 0.00215*elevator
    q: 0.82225*(1 + dMa*failed)*alpha - 1.07741*q - 0.17555*elevator
  poles: [-2.1 +- 2.1j]

uncertainty:
  omega_range: [0.4, 1.2]

hardware:
  input_delay: 0.03
  actuator_lag: 1/20.2
  saturation: 25
  rate_limit: 60
  noise: [0.1, 0.2]

controller:
  sample_time: 0.01
  integral: auto    # removes the offset that the change in lift leaves

# A doublet before the failure and one after it, then a step.
reference: 5*(pulse(t, 1, 4) - pulse(t, 4, 7) + pulse(t, 12, 15) - pulse(t, 15, 18) + step(t - 21))

simulation:
  t_end: 30
