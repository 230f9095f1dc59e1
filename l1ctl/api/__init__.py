"""The public Python interface. Import its names from `l1ctl` itself."""
