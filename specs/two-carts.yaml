# Two carts and a spring: push the first, measure only the second, and bring both to rest after a kick.
# This is the benchmark known by the names of Wie and Bernstein, not checked against their paper.
# The baseline holds only springs near the nominal one. The filter holds all, but with far too much force.
name: two-carts

parameters:
  k: 1    # the spring; both masses are 1

plant:
  inputs: [force]
  ode:
    p1: v1
    p2: v2
    v1: k*(p2 - p1) + force
    v2: k*(p1 - p2) + 10*pulse(t, 1, 1.1)    # a unit impulse
  nominal: {k: 1}
  C: [0, 1, 0, 0]
  lqr: {Q: 1, R: 1}
  feedback: observer

uncertainty:
  omega_range: [0.9, 1.1]
  parameter_ranges: {k: [0.5, 2]}

reference: 0

simulation:
  t_end: 40
