# The roll of JSBSim's c172x at 100 kt, in radians. Full aileron is 1.
name: cessna
plant:
  states: [bank, roll_rate]
  inputs: [aileron]
  A: [0 1; 0 -4.6]
  B: [0; 7.26]
  C: [1 0]
  outputs: [bank]
baseline:
  # The wing leveller with kp = 4 and kd = 0.6. JSBSim's derivative is a backward difference.
  tf: 4 + 0.6*120*(z - 1)/z
  sample_time: 1/120
uncertainty:
  omega_range: [0.4, 1.5]  # 65 to 120 kt
  omega: 1.44
  f: 1.44*0.3*step(t - 2)  # the roll trim
hardware: {saturation: 1, rate_limit: 5, input_delay: 1/120}
reference: 0
simulation: {t_end: 12}
