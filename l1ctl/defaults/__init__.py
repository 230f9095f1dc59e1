"""From a spec to its design, with defaults that can be certified wherever any can."""
