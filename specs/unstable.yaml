# A ball held under an electromagnet, with only its position measured. Left alone it falls away
# (a pole at +4), and the coil's lag makes the relative degree three.
name: unstable

plant:
  states: [position, velocity, current]
  A: [[0, 1, 0], [16, 0, 8], [0, 0, -10]]
  B: [0, 0, 10]
  C: [1, 0, 0]
  poles: [-4, -4, -10]
  # No state feedback is available, so the adaptive loop must stabilize the plant by itself.
  feedback: adaptive
  x0: [0, 0.05, 0]

uncertainty:
  omega: 0.8
  omega_range: [0.7, 1.2]
  f: 0.1*sin(2*t) + 0.2*tanh(position)

reference: 0.5*pulse(t, 1, 5)

simulation:
  t_end: 10
