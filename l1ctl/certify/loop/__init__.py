"""The loop certificate: a box that the real loop, with all its hardware, never leaves."""
