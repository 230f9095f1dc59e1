# The same pendulum with wrong parameters, LuGre friction, a disturbance and a bad start.
extends: pendulum-nominal.yaml
name: pendulum-uncertain

parameters:
  M: 1.2*0.815
  m: 0.8*0.210
  l: 1.2*0.305
  drag: 1.5*7.682

plant:
  x0: [-0.5, -1, 0.1745, 0]
  extra_states: {z: 0}   # the deflection of the friction's bristles
  define:
    # The paper prints h with a minus sign, which makes z unstable.
    h: (0.04287 + 0.0432*exp(-(p_dot/0.105)^2)) * (m + M)*g
    friction: -73*p_dot - 121*z*(1 - 70*abs(p_dot)/h)
    other_forces: friction + 3*sin(t)
  ode:
    z: p_dot - 121*abs(p_dot)/h*z

uncertainty:
  omega: 1.2   # the motor constant is 20% above its nominal value

controller:
  theta_max: 5
