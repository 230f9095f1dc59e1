"""Linear systems: norms, zeros, realizations. Knows nothing of adaptive control."""
