# A distillation column with two inputs, strong coupling and a dead time in every path.
# The figures are the ones usually quoted from Wood and Berry (1973), not checked against their
# paper. Time is in minutes, wherever a report says seconds.
name: wood-berry

plant:
  inputs: [reflux, steam]
  outputs: [top, bottom]    # compositions
  tf:
    - [12.8*exp(-s)/(16.7*s + 1), -18.9*exp(-3*s)/(21*s + 1)]
    - [6.6*exp(-7*s)/(10.9*s + 1), -19.4*exp(-3*s)/(14.4*s + 1)]

uncertainty:
  omega: 1
  omega_range: [0.8, 1.2]

reference: [step(t - 5), step(t - 100)]

simulation:
  t_end: 200
