# Wing rock: a slender wing at a high angle of attack rolls from side to side by itself.
# The coefficients are common in papers on adaptive control, and are not checked against a source.
name: wing-rock

plant:
  states: [roll, roll_rate]    # rad, rad/s
  inputs: [aileron]
  A: [[0, 1], [0, 0]]
  B: [0, 3]
  poles: [-2 +- 2j]
  x0: [0.35, 0]

uncertainty:
  omega_range: [0.6, 1.4]
  # The rolling moment, in units of the aileron.
  f: >
    (0.8 + 0.2314*roll + 0.6918*roll_rate - 0.6245*abs(roll)*roll_rate
    + 0.0095*abs(roll_rate)*roll_rate + 0.0214*roll^3) / 3

reference: 0.3*(pulse(t, 5, 10) - pulse(t, 10, 15))

simulation:
  t_end: 20
