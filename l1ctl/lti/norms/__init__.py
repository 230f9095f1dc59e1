"""Proved bounds on norms of impulse responses, for one system or over a range of gains."""
