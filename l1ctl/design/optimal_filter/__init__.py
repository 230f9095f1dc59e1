"""The filter with the least error under a load, within demands. See docs/theory/filter.md."""
