"""Searches for a better design."""
