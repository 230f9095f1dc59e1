"""Many runs: sweep, margin, tune, verify."""
