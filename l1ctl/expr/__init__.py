"""Expressions: parse, differentiate, bound, print as code."""
