"""The closed loop's equations, and the RK4 kernel that runs them."""
