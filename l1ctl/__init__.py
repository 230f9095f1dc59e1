"""L1 adaptive output-feedback control."""
