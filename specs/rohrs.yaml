# Rohrs' counterexample, with poles that the model lacks. As it stands it oscillates: tune it.
# `l1ctl design` warns of that, and `l1ctl tune --for tracking` cures it. The figures are the ones
# usually quoted from Rohrs, Valavani, Athans and Stein (1985), not checked against their paper.
name: rohrs

plant:
  # The design sees only 2/(s + 1), with a desired pole at -3.
  A_m: -3
  B: 2
  C: 1
  ode:
    y: -y + 2*w
    w: w_rate
    w_rate: 229*(u - w) - 30*w_rate
  extra_states: {w: 0, w_rate: 0}

uncertainty:
  omega_range: [0.5, 1.5]

# At 16.1 rad/s the true plant lags by 180 degrees.
reference: 0.3 + 1.85*sin(16.1*t)

simulation:
  t_end: 30
