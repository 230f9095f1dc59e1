"""The controller as C99 or as an FMU, and the check that its sampled loop is fit for that."""
