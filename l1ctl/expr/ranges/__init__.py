"""What is proved of an expression: its range, its distance from a plane, and its continuity."""
