# A ball held under an electromagnet. Left alone it falls away: the plant has a pole at +4.
name: unstable

plant:
  states: [position, velocity, current]
  outputs: [position, current]
  A: [[0, 1, 0], [16, 0, 8], [0, 0, -10]]
  B: [0, 0, 10]
  C: [[1, 0, 0], [0, 0, 1]]
  poles: [-4, -4, -10]
  # Velocity is not measured, so there is no state feedback: the adaptive loop must hold the ball.
  feedback: adaptive
  x0: [0.05, 0.1, 0]

uncertainty:
  omega: 0.8
  omega_range: [0.7, 1.2]
  f: 0.1*sin(2*t) + 0.2*tanh(position)

reference: 0.5*pulse(t, 2, 6)

simulation:
  t_end: 10
