"""`tune --for bound`: the tightest certified bound that keeps to the demands."""
