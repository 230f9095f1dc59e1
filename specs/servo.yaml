# A small DC motor, asked for eight turns at once: its supply saturates for most of the move.
# The figures are typical of a desktop servo. The design does not know of the dry friction.
name: servo

parameters:
  R: 8.4        # winding, ohm
  kt: 0.042     # N m/A, and V s/rad
  J: 2.09e-5    # kg m^2
  Tc: 0.001     # dry friction, N m

plant:
  inputs: [volts]
  ode:
    angle: speed
    speed: (kt*(volts - kt*speed)/R - Tc*tanh(speed/0.05)) / J
  nominal: {Tc: 0}
  C: [1, 0]
  poles: [-20 +- 15j]

uncertainty:
  omega_range: [0.7, 1.3]

hardware:
  saturation: 10
  quantization: 2*pi/2048    # one count of the encoder

controller:
  sample_time: 0.001

reference: 50*step(t - 0.1)

simulation:
  t_end: 3
