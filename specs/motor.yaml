# A DC motor under its own PID, to which L1 is added. A load arrives at 4 s.
# The figures are made up. The tutorial takes this spec from the plant to C.
name: motor

plant:
  states: [angle, speed]
  inputs: [volts]
  A: [0 1; 0 -2]
  B: [0; 10]
  C: [1 0]

baseline:
  pid: {kp: 4, ki: 5, kd: 0.8, derivative_lag: 0.02, b: 0.6, c: 0}

uncertainty:
  omega_range: [0.8, 1.2]
  f: -2*step(t - 4)

hardware:
  input_delay: 0.02
  actuator_lag: 0.01
  saturation: 12
  quantization: 2*pi/4096

controller:
  sample_time: 0.005

reference: step(t - 1)

simulation:
  t_end: 8
