"""Proved bounds on norms of impulse responses, as docs/theory/norms.md describes."""
