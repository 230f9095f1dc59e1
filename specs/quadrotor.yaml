# A quadrotor that is 30% heavier than its model, and whose first motor weakens in flight.
# It steps 1 m forward while it holds its height. The figures are typical of a small one.
name: quadrotor

parameters:
  m: 0.65       # kg; the design takes 0.5
  g: 9.81
  arm: 0.17     # m
  drag: 0.016   # a rotor's torque over its thrust, m
  Ixx: 0.0036   # kg m^2
  Iyy: 0.0036
  Izz: 0.007
  weak: 0.75    # what is left of the first motor after t = 8 s

plant:
  inputs: [u1, u2, u3, u4]    # thrusts, N
  define:
    F1: u1*(1 - (1 - weak)*step(t - 8))
    lift: (F1 + u2 + u3 + u4)/m
    turning: q*sin(roll) + r*cos(roll)
  ode:
    px: vx
    py: vy
    pz: vz
    vx: lift*(cos(roll)*sin(pitch)*cos(yaw) + sin(roll)*sin(yaw))
    vy: lift*(cos(roll)*sin(pitch)*sin(yaw) - sin(roll)*cos(yaw))
    vz: lift*cos(roll)*cos(pitch) - g
    roll: p + turning*tan(pitch)
    pitch: q*cos(roll) - r*sin(roll)
    yaw: turning/cos(pitch)
    p: (arm*(u2 - u4) + (Iyy - Izz)*q*r)/Ixx
    q: (arm*(u3 - F1) + (Izz - Ixx)*p*r)/Iyy
    r: (drag*(F1 - u2 + u3 - u4) + (Ixx - Iyy)*p*q)/Izz
  nominal: {m: 0.5}
  equilibrium:
    u: [m*g/4, m*g/4, m*g/4, m*g/4]
  lqr:
    Q: [10, 10, 10, 1, 1, 1, 1, 1, 1, 0.05, 0.05, 0.05]
    R: 5

uncertainty:
  omega_range: [0.6, 1.2]

hardware:
  actuator_lag: 0.02
  saturation: {min: 0, max: 4}    # a rotor cannot pull down
  noise: 0.002

controller:
  sample_time: 1/400

reference: [step(t - 3), 0, 0, 0]    # px, py, pz and yaw

simulation:
  t_end: 15
