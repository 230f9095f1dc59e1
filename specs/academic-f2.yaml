# The academic example under the paper's second uncertainty, with the same controller.
extends: academic.yaml
name: academic-f2

uncertainty:
  f: 0.15*norm(x)^2 + 0.22*x1*tanh(0.2*x1)*x1 + 1.34*x2*x3 + 0.5*(1 - exp(-1.1*t)) + 1.8
