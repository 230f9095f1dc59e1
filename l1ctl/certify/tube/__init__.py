"""A tube that holds the spec's own run, for every input gain, start and parameter in range."""
