"""The controller as C99, with an example and a replay test."""
