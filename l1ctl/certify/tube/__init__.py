"""The proof behind `l1ctl verify`: bounds over time on every run in range (docs/theory/tube.md)."""
