"""Many runs of one spec, over gains, keys and random draws."""
