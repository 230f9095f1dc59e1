"""The control law, stated once and symbolically, and what follows from it."""
