"""Many runs: sweep, margin, tune."""
