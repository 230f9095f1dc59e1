# The paper's inverted pendulum on a cart, with an LQR baseline, as modelled.
# Figures are from Lee, Cichella and Hovakimyan, "L1 Adaptive Output Feedback for Non-square Systems
# with Arbitrary Relative Degree", which takes the rig from Campbell, Crawford and Morris (2008).
name: pendulum-nominal

parameters:
  M: 0.815        # cart, kg
  m: 0.210        # pendulum, kg
  l: 0.305        # pivot to centre of mass, m
  I: m*l^2/12     # not in the paper; this value gives its A_m and B
  g: 9.81
  motor: 1.719    # N/V
  drag: 7.682     # N s/m

plant:
  states: [p, p_dot, theta, theta_dot]
  outputs: [position, angle]
  define:
    other_forces: 0
    force: motor*u - drag*p_dot + other_forces + m*l*sin(theta)*theta_dot^2
    torque: m*g*l*sin(theta)
    J: I + m*l^2
    coupling: m*l*cos(theta)
    determinant: (M + m)*J - coupling^2
  ode:
    p: p_dot
    p_dot: (J*force - coupling*torque) / determinant
    theta: theta_dot
    theta_dot: ((M + m)*torque - coupling*force) / determinant
  K: [-7.0711, -14.4505, -43.7667, -7.6739]
  # The paper's desired model. Leave A_m and B out, and they come from linearizing the ODE.
  A_m: [[0, 1, 0, 0], [14.62, 20.64, 88.23, 15.87], [0, 0, 0, 1], [-44.26, -62.47, -237.34, -48.04]]
  B: [0, 2.07, 0, -6.26]
  C: [[1, 0, 0, 0], [0, 0, 1, 0]]

uncertainty:
  omega: 1
  omega_range: [0.8, 1.6]

filter:
  D: 30 / (s*(s/70 + 1)*(s/100 + 1))
  Z: 0.47 / (s + 30)

controller:
  gamma: 500
  K_g: -7.07
  alpha: 25
  Q: 10
  P_y: 1
  K_v: [[-4.51, -1.56], [-22.087, -22.91], [-1.56, -2.87], [36.98, 40.55]]
  # The paper does not give these. The estimate of theta has nothing to learn here,
  # and without it the run can be verified.
  theta_max: 0
  sigma_max: 5

reference: 0.5

simulation:
  t_end: 30
  output_dt: 0.01
