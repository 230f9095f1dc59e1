"""What a certificate may assume of the uncertainty and the reference."""
