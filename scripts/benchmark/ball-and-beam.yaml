# A ball on a beam that a servo tilts. A camera sees the ball, late and in whole millimetres.
# The ball moves 15 cm, and at t = 8 s the rig is knocked out of level.
# ball_and_beam.c states the same plant and hardware.
name: ball-and-beam

parameters:
  rolling: 5/7     # the part of gravity that speeds up a solid ball
  friction: 0.05   # 1/s
  knock: 0.02      # rad

plant:
  inputs: [angle]
  ode:
    position: speed
    speed: rolling*9.81*sin(angle + knock*step(t - 8)) - friction*speed
  C: [[1, 0]]
  poles: [-2 ± 1j]
  feedback: observer

uncertainty:
  omega_range: [0.8, 1.2]
  parameter_ranges:
    rolling: [0.6, 0.8]

hardware:
  actuator_lag: 0.06
  saturation: 0.25
  rate_limit: 2
  measurement_delay: 0.04
  noise: 0.0005
  quantization: 0.001

controller:
  sample_time: 0.02

reference: 0.15*step(t - 1)

simulation:
  t_end: 16
