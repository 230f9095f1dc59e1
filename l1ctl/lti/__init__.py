"""Linear systems: norms, margins, zeros, realizations. Knows nothing of adaptive control."""
