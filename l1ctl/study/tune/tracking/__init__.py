"""`tune --for tracking`: the closest run to the desired response that keeps to the demands."""
