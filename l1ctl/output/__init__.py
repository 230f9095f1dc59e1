"""Results as reports, files and plots."""
