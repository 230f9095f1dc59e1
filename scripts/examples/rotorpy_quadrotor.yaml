# rotorpy's Hummingbird near hover. The inputs are SE3Control's acceleration command, less gravity.
name: hummingbird
plant:
  states: [x, y, z, vx, vy, vz]
  inputs: [ax, ay, az]
  A: [0 0 0 1 0 0; 0 0 0 0 1 0; 0 0 0 0 0 1; 0 0 0 0 0 0; 0 0 0 0 0 0; 0 0 0 0 0 0]
  B: [0 0 0; 0 0 0; 0 0 0; 1 0 0; 0 1 0; 0 0 1]
baseline:
  K: [6.5 0 0 4 0 0; 0 6.5 0 0 4 0; 0 0 15 0 0 9]  # SE3Control's kp_pos and kd_pos
uncertainty:
  omega_range: [0.65, 1.25]  # 0.77 to 0.4 kg, where SE3Control expects 0.5 kg
  omega: 1/1.3
  f: [2.6*step(t - 4), 0, 9.81*(1/1.3 - 1)]  # the wind's drag, and the payload's weight
hardware:
  # The vehicle must tilt to move sideways, so those two inputs pass through the attitude loop.
  actuator: [544/(s^2 + 46.64*s + 544), 544/(s^2 + 46.64*s + 544), 1]
  actuator_lag: 0.005
  measurement_delay: 0.02
  noise: [0.002, 0.002, 0.002, 0.02, 0.02, 0.02]
  saturation: {min: [-12, -12, -8], max: [12, 12, 20]}
controller: {sample_time: 0.01}
reference: 0
simulation: {t_end: 10}
